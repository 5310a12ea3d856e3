"""Run in the peers' environment, beside the generated package: URL REQUESTS.json prints what it parsed, as JSON."""

import json
import sys
import time
from importlib import import_module
from io import BytesIO
from pathlib import Path

from generated import Client, models
from generated.types import File

client = Client(sys.argv[1], raise_on_unexpected_status=True, httpx_args={"trust_env": False})
requests = json.loads(Path(sys.argv[2]).read_text())


def call(operation, *arguments, **settings):
    return import_module(f"generated.api.default.{operation}").sync(*arguments, client=client, **settings)


def body(command):
    return getattr(models, f"{command.title()}Request").from_dict(requests[command])


def finished_job(operation, command):
    job = call(operation, body=body(command), prefer="respond-async")
    while job.status in (models.JobStatus.QUEUED, models.JobStatus.RUNNING):
        time.sleep(0.03)
        job = call("job", job.id)
    return job.id


parsed = {command: call(command, body=body(command)) for command in requests}
parsed["job"] = call("job_result", job := finished_job("layout", "layout"))
parsed["deleted"], parsed["gone"] = call("delete_job", job), call("job", job)
upload = File(BytesIO(requests["levels"]["op"].encode()), "h.op")
form = models.LevelsFilesBody.from_dict({name: requests["levels"][name] for name in ("points", "count")})
form.op = upload
parsed["form"] = call("levels", body=form)
Path("direct.npz").write_bytes(call("convert_npz", body=body("convert")).payload.read())
Path("job.npz").write_bytes(call("job_result_npz", finished_job("convert_npz", "convert")).payload.read())
print(json.dumps({name: [type(found).__name__, found.to_dict()] for name, found in parsed.items()}))
