"""An rclpy node that waits on conditions. It shares no code with the node under test."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from cfgo.msg import Certificate
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_srvs.srv import Trigger

Result = TypeVar("Result")

TIMEOUT = 120.0
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Client:
    """Talks to the node with the full name `name`."""

    def __init__(self, name: str = "/cfgo") -> None:
        self.name = name
        #: Called while waiting. It raises where waiting has become pointless.
        self.check: Callable[[], None] = lambda: None
        #: The node's newest diagnostics, by their names without the node's.
        self.statuses: dict[str, DiagnosticStatus] = {}
        self._open()

    def _open(self) -> None:
        self._context = Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node(
            "client", context=self._context, enable_rosout=False, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._callers: dict[str, Any] = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._note_statuses, 10)

    def close(self) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def forget_node(self) -> None:
        """Joins the domain afresh. DDS would go on counting a killed node as a subscriber for a while."""
        self.close()
        self.statuses.clear()
        self._open()

    def _note_statuses(self, message: DiagnosticArray) -> None:
        ours = (status for status in message.status if status.hardware_id == self.name)
        self.statuses.update({status.name.split(": ", 1)[1]: status for status in ours})

    def spin(self, seconds: float) -> None:
        """Handles what arrives for this long, and at least one thing that is waiting."""
        end = time.monotonic() + seconds
        self._executor.spin_once(timeout_sec=seconds)
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        self.check()

    def wait_for(self, condition: Callable[[], Result | None], what: str, timeout: float = TIMEOUT) -> Result:
        """Spins until `condition` gives something true, and returns that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {timeout:g} s for {what}")
            self.spin(0.02)
        return result

    def wait_for_diagnostics(self) -> None:
        """Waits for the next diagnostics."""
        self.statuses.clear()
        self.inputs()

    def inputs(self) -> list[str]:
        """Waits until the node is up, and returns the topics that it listens to."""
        self.caller("solve")
        self.wait_for(lambda: self.statuses, "the node's diagnostics")
        return [name.removeprefix("input ") for name in self.statuses if name.startswith("input ")]

    def listen(self, topic: str, kind: type, qos: QoSProfile | int = LATCHED) -> list[Any]:
        """A list that grows by every message on `topic`. `~` stands for the node's name."""
        heard: list[Any] = []
        self.node.create_subscription(kind, topic.replace("~", self.name), heard.append, qos)
        return heard

    def advertise(self, topic: str, kind: type, qos: QoSProfile | int) -> Publisher:
        """A publisher that has found a subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait_for(publisher.get_subscription_count, f"a subscriber on {topic}")
        return publisher

    def caller(self, service: str, kind: Any = Trigger) -> Any:
        """The one client of `~/service`, or of a full name. Fast DDS drops an answer to a client that it has
        not matched yet."""
        name = service if service.startswith("/") else f"{self.name}/{service}"
        if name not in self._callers:
            self._callers[name] = self.node.create_client(kind, name)
        return self._callers[name]

    def begin_call(self, service: str, kind: Any = Trigger, **fields: Any) -> Future:
        """Calls `~/service`, and returns before the answer."""
        caller = self.caller(service, kind)
        self.wait_for(caller.service_is_ready, f"the service {service}")
        return caller.call_async(kind.Request(**fields))

    def call(self, service: str, kind: Any = Trigger, **fields: Any) -> Any:
        future = self.begin_call(service, kind, **fields)
        self.wait_for(future.done, f"the answer of {service}")
        return future.result()

    def value(self, status: str, key: str) -> str | None:
        """One value of the newest diagnostics."""
        values = self.statuses[status].values if status in self.statuses else []
        return next((entry.value for entry in values if entry.key == key), None)

    def wait_until_received(self, topic: str, count: int) -> None:
        def enough() -> bool:
            return int(self.value(f"input {topic}", "received") or 0) >= count

        self.wait_for(enough, f"the node to receive {count} messages on {topic}")

    def latest(self, topic: str, kind: type) -> Any:
        """What a subscriber that joins now gets on a transient local topic."""
        heard: list[Any] = []
        subscription = self.node.create_subscription(
            kind, topic.replace("~", self.name), heard.append, LATCHED
        )
        try:
            return self.wait_for(lambda: heard, f"a message on {topic}")[-1]
        finally:
            self.node.destroy_subscription(subscription)

    def final_certificate(self, timeout: float = 600.0) -> Certificate:
        """Has all that the node has received solved, to the end of the climb."""

        def settled() -> bool:
            response = self.call("solve")
            if not response.success:
                raise RuntimeError(response.message)
            return not response.message.endswith("still climbing")

        self.wait_for(settled, "the climb to end", timeout)
        return self.latest("~/certificate", Certificate)
