import io
import json

import jsonschema
import numpy as np
import pytest

from opsvc.tasks import COMMANDS
from tests.servers import PYRAZINE
from tests.support import SAMPLES, op_text, run, section

SIDE = op_text("w |1 f\n1 |2 S1&2", "x el", "w = 1", "f = read1d{data/v.dat ascii}")
INP = section("OPERATOR", "opname = h") + section("PBASIS", "x sin 2 0 1\nel el 2")


def problem(answer, status, code):
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    found = answer.json()
    assert (found["status"], found["code"]) == (status, code)
    assert "Traceback" not in answer.text
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("inspect", {}),
        ("compress", {"eps": 1e-4, "traceless": True}),
        ("smi", {"of": "corrected", "weight": 0.5}),
        ("convert", {"to": "mpo"}),
        ("convert", {"to": "op"}),
        ("convert", {}),
        ("levels", {"count": 2}),
        ("layout", {}),
        ("spectrum", {"state": 2, "until": "200,au"}),
    ],
)
def test_json_and_forms_get_the_document_that_the_command_prints(server, command, options):
    flags = [
        word for name, value in options.items() for word in ([f"--{name}"] if value is True else [f"--{name}", value])
    ]
    printed = json.loads(run(command, SAMPLES / "pyrazine4.op", "--points", 5, "--json", *flags).stdout)
    options = options | {"points": 5}
    assert server.http.post(f"/v1/{command}", json={"op": PYRAZINE} | options).json() == printed
    assert server.http.post(f"/v1/{command}", files={"op": PYRAZINE.encode("utf-16")}, data=options).json() == printed
    jsonschema.validate(printed, server.http.get(f"/schemas/{printed['format']}.json").json())


@pytest.mark.slow
def test_side_files_and_repeated_fields(server):
    request = {"inp": INP, "files": {"h.op": SIDE, "data/v.dat": "2\n3"}, "params": {"w": 2}, "basis": {"el": "el 3"}}
    document = server.http.post("/v1/convert", json=request).json()
    assert (document["coefficients"], document["modes"][0]["factors"][1]["real"]) == ({"real": [2, 1]}, [2, 3])
    parts = [("inp", ("r.inp", INP)), ("files", ("h.op", SIDE)), ("files", ("v.dat", "2\n3"))]
    again = server.http.post("/v1/convert", files=parts, data={"params": ["w=2.0"], "basis": ["el=el 3"]})
    assert again.json() == document


def test_documents_and_cores_come_back_as_input(server):
    wanted = server.http.post("/v1/smi", json={"op": PYRAZINE}).json()["smi"]
    cores = server.http.post("/v1/convert", json={"op": PYRAZINE, "to": "npz"})
    assert np.load(io.BytesIO(cores.content))["core_0"].shape == (1, 21, 21, 3)
    requests = [{"files": {"document": ("cores", cores.content)}}]
    for route, options in (("compress", {}), ("convert", {"to": "op"}), ("convert", {"to": "mpo"})):
        requests.append(
            {"json": {"document": server.http.post(f"/v1/{route}", json={"op": PYRAZINE} | options).json()}}
        )
    for request in requests:
        np.testing.assert_allclose(server.http.post("/v1/smi", **request).json()["smi"], wanted, atol=1e-12)
    text = server.http.post("/v1/convert", json={"op": PYRAZINE, "to": "op"}, headers={"Accept": "text/plain"})
    assert text.text == requests[2]["json"]["document"]["op"]


def test_bad_input_has_its_place(server):
    found = problem(server.http.post("/v1/smi", files={"op": ("my\x1b.op", op_text("2*w | q"))}), 422, "input")
    assert (found["line"], found["column"], found["errors"][0]["text"]) == (3, 3, "2*w | q")
    assert "\x1b" not in found["detail"]


@pytest.mark.parametrize(
    ("request_", "status", "code"),
    [
        ({"json": {"op": PYRAZINE, "epsilon": 1}}, 422, "option"),
        ({"json": {"op": PYRAZINE, "eps": -1}}, 422, "option"),
        ({"json": {"op": PYRAZINE, "points": 10000000}}, 422, "option"),
        ({"json": {"op": PYRAZINE, "basis": {"v1": "HO 10000000 0 1"}}}, 413, "limit"),
        ({"json": {"op": PYRAZINE, "document": {}}}, 422, "option"),
        ({"json": {}}, 422, "option"),
        ({"json": []}, 422, "input"),
        ({"json": {"op": op_text("0 | q")}}, 422, "input"),
        ({"json": {"document": {"format": "opsvc.sop", "version": 1}}}, 422, "input"),
        ({"content": b'{"op": "\\ud800", "eps": NaN}'}, 422, "input"),
        ({"content": b"[" * 100_000}, 422, "input"),
        ({"content": b"x", "headers": {"Content-Type": "text/plain"}}, 415, "media-type"),
        (
            {
                "content": b"--b\r\nContent-Disposition: form-data; name=op\r\n\r\nx",
                "headers": {"Content-Type": "multipart/form-data; boundary=b"},
            },
            422,
            "input",
        ),
        ({"files": [("op", "a"), ("op", "b")]}, 422, "option"),
    ],
)
def test_bad_requests(server, request_, status, code):
    problem(server.http.post("/v1/smi", **request_), status, code)


def test_unknown_routes_and_methods(server):
    problem(server.http.get("/v1/nothing"), 404, "not-found")
    problem(server.http.get("/v1/smi"), 405, "method")
    problem(server.http.get("/page/..%2Fapp.py"), 404, "not-found")


@pytest.mark.parametrize("absolute", [True, False])
def test_a_request_reaches_no_file_of_the_server(server, absolute):
    folder = server.log.parent  # the server's working directory
    for name, text in {
        "v.dat": "1\n2\n",
        "h.op": PYRAZINE,
        "v.srf": op_text("1 | q"),
        "p.par": "a = 1\nend-parameter-file",
    }.items():
        (folder / name).write_text(text)
    at = str(folder) if absolute else "."
    requests = [
        {"op": op_text("1 | f", labels=f"f = {label}"), "points": 2}
        for label in (f"read1d{{{at}/v.dat ascii}}", f"external1d{{{at}/v.dat}}", f"srffile{{v, {at}}}")
    ]
    requests += [
        {"inp": section("OPERATOR", f"opname = h oppath = {at}")},
        {"op": PYRAZINE, "inp": section("OPERATOR", f"parfile = {at}/p.par")},
    ]
    for request in requests:
        answer = server.http.post("/v1/inspect", json=request)
        assert "is not there" in problem(answer, 422, "input")["detail"]
        assert absolute or str(folder) not in answer.text


def test_large_answers_are_compressed_on_request(server):
    for encoding, wanted in (("gzip", "gzip"), ("identity", None), ("gzip;q=0", None)):
        answer = server.http.post("/v1/compress", json={"op": PYRAZINE}, headers={"Accept-Encoding": encoding})
        assert (answer.headers.get("content-encoding"), answer.json()["format"]) == (wanted, "opsvc.natural-sop")


def test_no_cors_unless_configured(server):
    assert (
        "access-control-allow-origin" not in server.http.get("/health", headers={"Origin": "http://a.example"}).headers
    )


def test_the_examples_of_the_openapi_document_run(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    examples = {
        path: item["post"]["requestBody"]["content"]["application/json"]["example"]
        for path, item in paths.items()
        if "post" in item
    }
    assert set(examples) == {f"/v1/{name}" for name in (*COMMANDS, "convert.npz")}
    for path, example in examples.items():
        assert server.http.post(path, json=example).status_code == 200


def test_health_answers_head(server):
    head, get = server.http.head("/health"), server.http.get("/health")
    assert (head.status_code, head.content, head.headers["content-length"]) == (200, b"", str(len(get.content)))


def test_the_npz_routes_answer_nothing_else(server):
    request = {"op": PYRAZINE, "points": 5}
    wanted = server.http.post("/v1/convert", json=request | {"to": "npz"}).content
    assert server.http.post("/v1/convert.npz", json=request).content == wanted
    assert server.http.post("/v1/convert.npz", json=request | {"to": "op"}).json()["code"] == "option"
    for body, status in ((request, 404), ({"op": "nothing"}, 422)):
        job = server.submit("/v1/convert", body)
        server.reaches(job, "done", "failed")
        assert server.http.get(f"{job}/result.npz").status_code == status
