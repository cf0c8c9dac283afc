"""`serve`."""

from argparse import Namespace

from fdrstream.cli.flags import Commands, kafka_flags, setting
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings


def _serve(args: Namespace, settings: Settings) -> None:
    from fdrstream.serve.service import serve

    serve(settings)


def register(commands: Commands) -> None:
    serve = commands.add(
        "serve", _serve, "decide tests from Kafka, exactly once", kafka_flags, policy_flags
    )
    setting(serve, "--http-port", "http.port", "PORT", "default: 9464")
    setting(serve, "--log-format", "log.format", "FORMAT", "text (default) or json")
    setting(serve, "--log-level", "log.level", "LEVEL", "debug, info (default), warning or error")
    serve.add_argument(
        "--accept-input-loss",
        dest="kafka.accept_input_loss",
        action="store_const",
        const=True,
        help="go on although unread input was deleted",
    )
