"""The `rosbags` library, which shares no code with cfgo, reads our bags and writes bags for us."""

import json
import subprocess

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore


def run(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def read(path):
    """Each topic's messages, decoded with the definitions that the bag itself carries."""
    with AnyReader([path]) as reader:
        topics = {connection.topic: [] for connection in reader.connections}
        for connection, _, data in reader.messages():
            topics[connection.topic].append(reader.deserialize(data, connection.msgtype))
        assert {c.topic: c.msgcount for c in reader.connections} == {t: len(m) for t, m in topics.items()}
    return topics


def position(message):
    point = message.pose.pose.position
    return [point.x, point.y, point.z]


@pytest.mark.parametrize("name", ["bag", "bag.mcap"])
def test_rosbags_reads_a_simulated_bag(cfgo, tmp_path, name):
    run(cfgo, "simulate", tmp_path / name, "--seconds", 100, "--noise", 0)
    topics = read(tmp_path / name)
    truth = json.loads((tmp_path / "bag.truth.json").read_text())

    measured = {"/odom", "/landmarks", "/ranges", "/loop_closures"}
    assert set(topics) == measured | {"/tf", "/tf_static", "/ground_truth"}
    assert len(topics["/tf"]) == len(topics["/odom"])
    true_path = [pose[:3] for pose in truth["poses"].values()]
    np.testing.assert_allclose([position(m) for m in topics["/ground_truth"]], true_path, atol=1e-9)
    np.testing.assert_allclose([position(m) for m in topics["/odom"][::2]], true_path, atol=1e-9)
    assert 0.1 < topics["/odom"][1].twist.twist.linear.x < 1
    seen = {landmark.id for message in topics["/landmarks"] for landmark in message.landmarks}
    heard = {one.target for message in topics["/ranges"] for one in message.ranges}
    assert seen | heard <= set(truth["landmarks"])
    assert len(seen) > 15
    assert len(heard) == 4
    assert [mount.child_frame_id for mount in topics["/tf_static"][0].transforms] == ["camera", "antenna"]


def test_rosbags_reads_poses_and_oriented_tags(cfgo, tmp_path):
    run(
        cfgo, "simulate", tmp_path / "bag", "--seconds", 20, "--noise", 0, "--pose-rate", 1, "--oriented-tags"
    )
    topics = read(tmp_path / "bag")
    assert position(topics["/map_pose"][0]) == pytest.approx(position(topics["/ground_truth"][0]), abs=0.1)
    tags = [tag for message in topics["/landmark_poses"] for tag in message.landmarks]
    assert len(tags) > 20
    for tag in tags:
        assert tag.id.startswith("tag")
        assert position(tag)[2] > -0.2
        assert tag.pose.covariance[0] == pytest.approx(0.05**2)


def test_our_definitions_are_the_standard_ones_and_mounts_are_latched(cfgo, tmp_path):
    run(cfgo, "simulate", tmp_path / "bag", "--seconds", 5)
    standard = get_typestore(Stores.ROS2_JAZZY)
    with AnyReader([tmp_path / "bag"]) as reader:
        for name in ["nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"]:
            assert reader.typestore.hash_rihs01(name) == standard.hash_rihs01(name)
        (mounts,) = [c for c in reader.connections if c.topic == "/tf_static"]
        assert mounts.ext.offered_qos_profiles[0].durability == QosDurability.TRANSIENT_LOCAL


def test_a_converted_graph_equals_the_bag_that_was_made_from_it_elsewhere(cfgo, shared_data, tmp_path):
    run(cfgo, "convert", shared_data / "graphs/intel.g2o", tmp_path / "intel")
    ours, theirs = read(tmp_path / "intel"), read(shared_data / "bags/intel")

    def numbers(topics):
        closures = [[*position(m), *m.pose.covariance] for m in topics["/loop_closures"]]
        steps = [[*position(m), *m.twist.covariance] for m in topics["/odom"][1:]]
        return sorted(closures) + steps

    np.testing.assert_allclose(numbers(ours), numbers(theirs), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("storage", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
@pytest.mark.parametrize("mode", [CompressionMode.NONE, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_a_bag_that_rosbags_wrote_replays_the_same(cfgo, tmp_path, storage, mode):
    run(cfgo, "simulate", tmp_path / "ours", "--seconds", 20)
    writer = Writer(tmp_path / "theirs", version=9, storage_plugin=storage)
    writer.set_compression(mode, CompressionFormat.ZSTD)
    with AnyReader([tmp_path / "ours"]) as reader, writer:
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, typestore=reader.typestore)
            for c in reader.connections
        }
        for connection, time, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            big_endian = reader.typestore.serialize_cdr(message, connection.msgtype, little_endian=False)
            writer.write(copies[connection.id], time, big_endian)

    ours, theirs = (json.loads(run(cfgo, "replay", tmp_path / name, "--json")) for name in ["ours", "theirs"])
    assert ours["landmarks"] > 4
    assert (theirs["objective"], theirs["measurements"]) == (ours["objective"], ours["measurements"])
