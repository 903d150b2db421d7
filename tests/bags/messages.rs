//! Messages laid out by hand, byte by byte, as other writers give them.

use byteorder::{BigEndian, ByteOrder, LittleEndian};
use cfgo::io::bag::Outcome;

use crate::recordings::{Stored, write_sqlite};
use crate::support::{assert_close, parameters, replay};

/// A message under construction: `std_msgs/Header` with an empty frame, then numbers.
struct Cdr<Order>(Vec<u8>, std::marker::PhantomData<Order>);

impl<Order: ByteOrder> Cdr<Order> {
    fn new(second: u32) -> Self {
        let little = Order::read_u16(&[1, 0]) == 1;
        Self(vec![0, little.into(), 0, 0], Default::default())
            .number(second.into(), 4)
            .number(0, 4)
            .empty_text()
    }

    fn number(mut self, bits: u64, size: usize) -> Self {
        let start = 4 + (self.0.len() - 4).next_multiple_of(size);
        self.0.resize(start + size, 0);
        Order::write_uint(&mut self.0[start..], bits, size);
        self
    }

    fn empty_text(self) -> Self {
        self.number(1, 4).number(0, 1)
    }
}

/// A robot stands at x = 1 and ranges twice to a beacon, 2 m and 3 m. `tail` follows the field `range`.
fn ranging<Order: ByteOrder>(tail: impl Fn(Cdr<Order>) -> Cdr<Order>) -> Outcome {
    let mut messages = Vec::new();
    for (second, range) in [(1, 2.0), (2, 3.0)] {
        let pose = [1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0].into_iter().chain([0.0; 78]);
        let odometry =
            pose.fold(Cdr::<Order>::new(second).empty_text(), |cdr, x: f64| cdr.number(x.to_bits(), 8));
        let fields = [0.0, 0.0, 0.0, range].into_iter();
        let range =
            fields.fold(Cdr::new(second).number(0, 1), |cdr, x: f32| cdr.number(x.to_bits().into(), 4));
        for (topic, type_name, cdr) in
            [("/odom", "nav_msgs/Odometry", odometry), ("uwb", "sensor_msgs/msg/Range", tail(range))]
        {
            messages.push(Stored {
                topic: topic.into(),
                type_name: type_name.into(),
                time: second.into(),
                data: cdr.0,
            });
        }
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    write_sqlite(file.path(), "", &messages);
    let overrides = ["range_topics.a.topic:=/uwb", "range_topics.a.target:=beacon", "range_sigma:=0.5"];
    replay(file.path(), parameters("benchmark.yaml", &overrides))
}

fn objective(outcome: &Outcome) -> f64 {
    assert_eq!(outcome.map.robots[0].path[0].1.position(), [1.0, 0.0, 0.0]);
    outcome.map.solution.certificate().objective()
}

#[test]
fn both_byte_orders_and_both_layouts_of_a_range_are_read() {
    // Each range is half a metre off, which is one standard deviation of the configured noise.
    assert_close(objective(&ranging::<LittleEndian>(|cdr| cdr)), 2.0, 0.01);
    assert_close(objective(&ranging::<BigEndian>(|cdr| cdr)), 2.0, 0.01);
    assert_close(objective(&ranging::<LittleEndian>(|cdr| cdr.number(0x7f7f, 2).number(0x7f, 1))), 2.0, 0.01);
    assert_close(objective(&ranging::<BigEndian>(|cdr| cdr.number(1f32.to_bits().into(), 4))), 0.5, 0.01);
}

#[test]
fn a_fix_and_an_imu_are_read_as_ros_lays_them_out() {
    let numbers =
        |cdr: Cdr<BigEndian>, numbers: &[f64]| numbers.iter().fold(cdr, |cdr, x| cdr.number(x.to_bits(), 8));
    let odometry =
        numbers(numbers(Cdr::new(1).empty_text(), &[0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]), &[0.0; 78]);
    let fix = numbers(Cdr::new(1).number(0xfe, 1).number(15, 2), &[49.0, 8.4, 113.0]);
    let fix = numbers(fix, &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]).number(2, 1);
    let imu = numbers(numbers(Cdr::new(1), &[0.0, 0.0, 0.6, 0.8]), &[0.0; 33]);
    let messages = [
        ("/odom", "nav_msgs/msg/Odometry", odometry),
        ("/gps/fix", "sensor_msgs/msg/NavSatFix", fix),
        ("/imu/data", "sensor_msgs/msg/Imu", imu),
    ]
    .map(|(topic, type_name, cdr)| Stored {
        topic: topic.into(),
        type_name: type_name.into(),
        time: 1,
        data: cdr.0,
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    write_sqlite(file.path(), "", &messages);
    let overrides = ["dimension:=3", "datum:=[49.0, 8.4, 110.0]", "use_imu_yaw:=true"];
    let pose = replay(file.path(), parameters("backend.yaml", &overrides)).map.robots[0].path[0].1;
    assert_close(pose.position()[2], 3.0, 1e-6);
    assert_close(pose.yaw(), 2.0 * 0.6_f64.asin(), 1e-6);
}

#[test]
fn a_message_that_does_not_decode_is_dropped_and_counted() {
    let outcome = ranging::<LittleEndian>(|mut cdr| {
        cdr.0.pop();
        cdr
    });
    let [problem] = &outcome.statistics.problems[..] else { panic!("{:?}", outcome.statistics.problems) };
    assert_eq!((&*problem.topic, problem.count), ("/uwb", 2));
    assert!(problem.to_string().contains("shorter than its type"));
    assert_eq!(outcome.map.graph.pose_count(), 2);
}
