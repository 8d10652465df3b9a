"""`aradmm predict`: write a file's rows again, with a model's predictions."""

import sys
from pathlib import Path

from aradmm.client import Client, temporary_uploads
from aradmm.commands.summary import EXIT_BAD_INPUT, EXIT_NO_SERVER, say
from aradmm.transport import AradmmError, Unreachable


def predict_file(
    job: str, file: Path, output: Path | None, url: str | None, api_key: str | None
) -> int:
    output = output or Path(f"{file.stem}.predictions.csv")
    try:
        if (
            output.suffix != ".csv"
            or not output.parent.is_dir()
            or output.resolve() == file.resolve()
        ):
            raise ValueError(
                "--output must be another file, in a folder that exists, and end in .csv"
            )
        if not job.replace("-", "").isalnum():
            raise ValueError("JOB must be a job's id")
        with Client(url, api_key) as client, temporary_uploads(client) as upload:
            client.job(job).info()  # An unknown job is refused before the file is uploaded.
            path = f"/v1/jobs/{job}/predict"
            body = {"data": {"dataset": upload(file)["id"], "drop_missing": True}}
            # Only the JSON has the score and the warnings, and only the CSV has the file's rows.
            reply = client._transport.json("POST", path, json=body)
            table = client._transport.request("POST", f"{path}.csv", json=body).content
        output.write_bytes(table)
    except (AradmmError, OSError, ValueError) as error:
        say(f"aradmm: {error}", sys.stderr)
        return EXIT_NO_SERVER if isinstance(error, Unreachable) else EXIT_BAD_INPUT
    for text in reply["warnings"]:
        say(text, sys.stderr)
    if "rows" in reply:
        say("Rows with an empty or unreadable feature have no prediction.", sys.stderr)
    if "rmse" in reply or "accuracy" in reply:
        name = "rmse" if "rmse" in reply else "accuracy"
        say(f"{name} on the file's own targets: {reply[name]:.4g}")
    say(f"Wrote {len(reply['predictions'])} predictions to {output}")
    return 0
