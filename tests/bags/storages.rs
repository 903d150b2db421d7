//! Every layout of a whole recording gives the same messages.

use std::fs;

use mcap::WriteOptions;

use crate::recordings::*;

#[test]
fn every_layout_gives_the_same_messages() {
    let mut with_images = MINUTE.clone();
    for index in (0..2000).step_by(100) {
        with_images.insert(index, image(with_images[index].time, 100_000));
    }
    for (layout, file) in every_layout(&with_images).iter().enumerate() {
        assert!(read_bytes(file).unwrap() == (MINUTE.clone(), String::new()), "layout {layout}");
    }
}

#[test]
fn messages_may_be_compressed_one_by_one() {
    let mut packed = MINUTE[..200].to_vec();
    for (index, message) in packed.iter_mut().enumerate() {
        // A streaming compressor does not state the size.
        let streamed = || zstd::encode_all(&message.data[..], 1).unwrap();
        message.data = if index % 2 == 0 { pack(&message.data) } else { streamed() };
    }
    for file in every_layout(&packed) {
        assert!(read_bytes(&file).unwrap().0 == MINUTE[..200]);
    }
}

#[test]
fn a_bag_written_topic_by_topic_is_read_in_time_order() {
    let mut by_topic = MINUTE.clone();
    by_topic.sort_by_key(|message| message.topic.clone());
    for (layout, file) in every_layout(&by_topic).iter().enumerate() {
        let (messages, _) = read_bytes(file).unwrap();
        assert!(
            messages.len() == MINUTE.len() && messages.is_sorted_by_key(|one| one.time),
            "layout {layout}"
        );
    }
}

#[test]
fn parts_are_read_in_the_order_of_their_numbers_with_or_without_metadata() {
    let folder = tempfile::tempdir().unwrap();
    for (part, messages) in MINUTE.chunks(170).enumerate() {
        write_sqlite(&folder.path().join(format!("odd ?name#%41_{part}.db3")), "", messages);
    }
    assert!(read(folder.path()).unwrap() == (MINUTE.clone(), String::new()));

    fs::write(folder.path().join("metadata.yaml"), "rosbag2_bagfile_information:\n  version: [").unwrap();
    let (messages, warnings) = read(folder.path()).unwrap();
    assert!(messages == *MINUTE && warnings.contains("metadata.yaml"), "{warnings}");
}

#[test]
fn a_missing_or_empty_part_is_named_and_the_rest_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let metadata =
        "rosbag2_bagfile_information: {version: 1, relative_file_paths: [old/a.db3, b.db3, c.db3]}";
    fs::write(folder.path().join("metadata.yaml"), metadata).unwrap();
    write_sqlite(&folder.path().join("a.db3"), "", &MINUTE[..100]);
    fs::write(folder.path().join("c.db3"), "").unwrap();
    for path in [folder.path(), &folder.path().join("metadata.yaml")] {
        let (messages, warnings) = read(path).unwrap();
        assert!(messages == MINUTE[..100]);
        assert!(
            warnings.contains("b.db3: this part is missing") && warnings.contains("c.db3: the file is empty")
        );
    }
}

#[test]
fn a_left_over_write_ahead_log_is_used_and_left_as_it_is() {
    let [live, left] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let _recorder = write_sqlite(&live.path().join("bag.db3"), "PRAGMA journal_mode = WAL", &MINUTE);
    let names = ["bag.db3", "bag.db3-wal"];
    let files = names.map(|name| fs::read(live.path().join(name)).unwrap());
    names.iter().zip(&files).for_each(|(name, bytes)| fs::write(left.path().join(name), bytes).unwrap());

    let (messages, warnings) = read(left.path()).unwrap();
    assert!(messages == *MINUTE && warnings.contains("write-ahead log"), "{warnings}");
    assert!(names.map(|name| fs::read(left.path().join(name)).unwrap()) == files);
    assert_eq!(left.path().read_dir().unwrap().count(), 2);
}

#[test]
fn a_chunk_of_unwanted_topics_is_not_unpacked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut noise = image(MINUTE[0].time, 0);
    noise.data = (0..100_000u64).map(|index| (index.pow(3) % 251) as u8).collect();
    let messages = [&[noise.clone(), noise][..], &MINUTE[..100]].concat();
    write_mcap(file.path(), WriteOptions::new().chunk_size(Some(50_000)), &messages);
    let mut bytes = fs::read(&file).unwrap();
    let first_chunk = bytes.windows(4).position(|magic| magic == [0x28, 0xb5, 0x2f, 0xfd]).unwrap();
    bytes[first_chunk..][..20].fill(0xff);
    assert!(read_bytes(&bytes).unwrap() == (MINUTE[..100].to_vec(), String::new()));
}

#[test]
fn a_huge_message_is_refused_unless_it_is_unwanted() {
    let huge = image(MINUTE[0].time, (16 << 20) + 1);
    let wanted = Stored { topic: "/odom2".into(), ..huge.clone() };
    let packed = Stored { data: pack(&huge.data), ..wanted.clone() };
    for file in &every_layout(&[huge, MINUTE[0].clone()])[..3] {
        assert!(read_bytes(file).unwrap().0 == MINUTE[..1]);
    }
    for file in every_layout(&[wanted])[..3].iter().chain(&every_layout(&[packed])) {
        let error = read_bytes(file).unwrap_err().to_string();
        assert!(error.ends_with("a message on /odom2 is larger than the limit of 16 MiB"), "{error}");
    }
}

#[test]
fn a_file_or_chunk_that_unpacks_without_end_is_refused() {
    let error = read_bytes(&pack(&vec![0; 1 << 20]).repeat(4000)).unwrap_err().to_string();
    assert!(error.contains("the unpacked file is larger than the limit"), "{error}");

    let mut file = every_layout(&MINUTE[..10]).swap_remove(2);
    let name = file.windows(8).position(|name| name == b"\x04\0\0\0zstd").unwrap();
    file[name - 12..name - 4].copy_from_slice(&(1u64 << 40).to_le_bytes());
    assert!(read_bytes(&file).unwrap_err().to_string().contains("chunk is larger than the limit of 256 MiB"));
}

#[test]
fn what_is_no_bag_is_called_so() {
    let cases: [(&[u8], _); 3] = [(b"#ROSBAG V2.0\n", "ROS 1"), (b"EDGE_SE2 0 1", "no bag"), (b"", "empty")];
    for (bytes, words) in cases {
        assert!(read_bytes(bytes).unwrap_err().to_string().contains(words));
    }
    let folder = tempfile::tempdir().unwrap();
    assert!(read(folder.path()).unwrap_err().to_string().contains("no .mcap or .db3 file"));
    rusqlite::Connection::open(folder.path().join("a.db3"))
        .unwrap()
        .execute_batch("CREATE TABLE t(a)")
        .unwrap();
    assert!(read(folder.path()).unwrap_err().to_string().contains("no such table: topics"));
}
