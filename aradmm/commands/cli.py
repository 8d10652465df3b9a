"""The `aradmm` command: its arguments, and which function they lead to."""

import argparse
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from worker.settings import Settings

_SERVERS = {
    "serve": "run the API, a worker and, without --redis-url, a Redis server",
    "api": "run the API alone",
    "worker": "run one worker alone",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aradmm", description="Convex problems, solved with no tuning."
    )
    parser.add_argument("--version", action="version", version=version("aradmm"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _SERVERS.items():
        epilog = "Each flag is also an environment variable: --data-dir is ARADMM_DATA_DIR."
        server = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)
        for setting, field in Settings.model_fields.items():
            flag = "--" + setting.replace("_", "-")
            if field.annotation is bool:
                server.add_argument(
                    flag, action=argparse.BooleanOptionalAction, help=field.description
                )
            else:
                server.add_argument(
                    flag, metavar=setting.rpartition("_")[2].upper(), help=field.description
                )

    commands.choices["worker"].add_argument(
        "--check", action="store_true", help="only test that this machine has a ready worker"
    )
    commands.choices["worker"].add_argument(
        "--drain",
        action="store_true",
        help="let this machine's workers finish their jobs, and wait",
    )

    solve = commands.add_parser(
        "solve",
        help="solve the problem in a file",
        epilog="Exit codes: 0 converged, 1 the job failed, 2 bad input, 3 not converged, "
        "4 infeasible or unbounded, 5 no server, 130 interrupted.",
    )
    solve.add_argument("file", type=Path)
    solve.add_argument(
        "--problem",
        metavar="TYPE",
        help=(
            "such as elastic_net; by default, the model that suits --target, with its weight "
            "chosen by cross-validation"
        ),
    )
    solve.add_argument("--target", action="append", metavar="COLUMN", help="the column to predict")
    solve.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="any field of the problem, its data, its cv, the solver or the upload, such as l1=0.5",
    )
    solve.add_argument(
        "--output", "-o", type=Path, help="a .json, .npz, .npy, .csv, .png or .tif file"
    )

    predict = commands.add_parser("predict", help="apply a job's model to the rows of a file")
    predict.add_argument("job", help="the id that `solve` printed")
    predict.add_argument("file", type=Path)
    predict.add_argument(
        "--output", "-o", type=Path, help="a .csv file; by default NAME.predictions.csv"
    )
    for one in (solve, predict):
        one.add_argument("--url", help="the server (ARADMM_URL; by default http://127.0.0.1:8000)")
        one.add_argument("--api-key", help="(ARADMM_API_KEY)")

    demo = commands.add_parser("demo", help="compare the methods, with no data and no server")
    demo.add_argument("--seed", type=int, default=0)
    return parser


def main() -> None:
    try:
        _run(vars(_parser().parse_args()))
    except KeyboardInterrupt:
        sys.exit(130)


def _run(arguments: dict[str, Any]) -> None:
    command = arguments.pop("command")
    # Each command is imported only when it is run, so that none waits for another's libraries.
    if command == "demo":
        from aradmm.commands.demo import demo

        return demo(**arguments)
    if command == "solve":
        from aradmm.commands.solve import solve_file

        sys.exit(solve_file(arguments.pop("set"), **arguments))
    if command == "predict":
        from aradmm.commands.predict import predict_file

        sys.exit(predict_file(**arguments))
    if sys.platform == "win32":
        sys.exit(
            f"`aradmm {command}` does not run on Windows itself. Run it in WSL or Docker; "
            "the client and aradmm.solve do work here."
        )
    from aradmm.commands.servers import check_worker, drain_workers, run

    checking, draining = arguments.pop("check", False), arguments.pop("drain", False)
    try:
        settings = Settings(
            **{name: value for name, value in arguments.items() if value is not None}
        )
    except ValidationError as error:
        first = error.errors()[0]
        flags = "".join(f"--{str(name).replace('_', '-')}: " for name in first["loc"][:1])
        sys.exit(flags + first["msg"].removeprefix("Value error, "))
    if draining:
        return drain_workers(settings)
    return check_worker(settings) if checking else run(command, settings)
