"""Running the real node and talking to it with rclpy: for the demo and the live tests."""
