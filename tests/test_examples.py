"""Downloads, from a server on loopback that stands in for the publishers."""

import gzip
import io
import re
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import platformdirs
import pytest

import jaxdrw
from jaxdrw import examples
from jaxdrw.cli.main import main

IDS = [*range(1, 92), 3078106]
CATALOGUE = b"# dbID\n70 2.1 1.2 301 -23.9 -24.1 1.07 0.000 0\n98 1 1 9 -25 -25 2 9.5 46\n"


def archive(ids, error=0.02):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for id in sorted(ids, key=str):
            text = "".join(f"{52000 + day} 19.{id} {error}\n" for day in range(5)).encode()
            member = tarfile.TarInfo(f"QSO_S82/{id}")
            member.size = len(text)
            tar.addfile(member, io.BytesIO(text))
    return packed.getvalue()


@pytest.fixture
def server(monkeypatch, tmp_path):
    files = {"QSO_S82.tar.gz": archive(IDS), "DB_QSO_S82.dat.gz": gzip.compress(CATALOGUE)}
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(name := self.path[1:])
            self.send_response(200 if name in files else 404)
            self.send_header("Content-Length", str(len(files.get(name, b""))))
            self.end_headers()
            self.wfile.write(files.get(name, b""))

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    for name, example in examples.EXAMPLES.items():
        url = f"http://127.0.0.1:{server.server_port}/{example.source.url.rpartition('/')[2]}"
        local = example._replace(source=example.source._replace(url=url))
        monkeypatch.setitem(examples.EXAMPLES, name, local)
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("JAXDRW_OFFLINE")
    monkeypatch.delenv("JAXDRW_DATA", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def stop():
        server.shutdown()
        server.server_close()

    yield SimpleNamespace(files=files, asked=asked, stop=stop)
    stop()


@pytest.fixture
def publisher(server, monkeypatch, tmp_path):
    """The server, with its invented files taken for the published ones."""
    (folder := tmp_path / "expected").mkdir()
    for name in ("quasar", "sample", "stripe82", "catalogue"):
        example = examples.EXAMPLES[name]
        original = tmp_path / example.source.url.rpartition("/")[2]
        original.write_bytes(server.files[original.name])
        example.make(original, made := folder / example.path.rpartition("/")[2])
        known = example._replace(digest=examples.digest_of(made))
        monkeypatch.setitem(examples.EXAMPLES, name, known)
    return server


def test_one_download_serves_every_example_in_it_and_then_needs_no_network(publisher, capsys):
    assert jaxdrw.read(path := jaxdrw.download()).value[0] == 19.3078106
    publisher.stop()
    assert sorted(int(one.name) for one in jaxdrw.download("sample").iterdir()) == [1, 46, 91]
    assert jaxdrw.download("stripe82").read_bytes() == publisher.files["QSO_S82.tar.gz"]
    assert main(["download", "quasar"]) == 0
    assert capsys.readouterr().out == f"{path}\n"
    assert publisher.asked == ["QSO_S82.tar.gz"]


def test_the_catalogue_is_ready_for_a_population(publisher):
    lines = jaxdrw.download("catalogue").read_text().splitlines()
    assert lines == ["id,z,M_i,log_mass", "70,1.0700,-0.9000,", "98,2.0000,-2.0000,0.5000"]


@pytest.mark.slow
def test_the_real_files_pass_their_verification(server, data):
    lens = (data / "lenses" / "HE0435_Bonvin2016.rdb").read_bytes()
    server.files["HE0435_Bonvin2016.rdb_.txt"] = lens.replace(b"\n", b"\r\n")
    server.files["DB_QSO_S82.dat.gz"] = gzip.compress((data / "s82" / "DB_QSO_S82").read_bytes())
    crts = pd.read_csv(data / "single" / "PG1302.csv").query("telescope == 'CRTS'").iloc[:, :3]
    server.files["PG1302_CRTS.dat"] = crts.to_csv(index=False, float_format="%.6f").encode()
    assert len(jaxdrw.read(jaxdrw.download("periodic"))) == 290
    places = {"quasar": "3078106", "sample": "sample", "stripe82": "QSO_S82.tar.xz"}
    for name, place in places.items():
        assert examples.digest_of(data / "s82" / place) == examples.EXAMPLES[name].digest
    assert jaxdrw.read(jaxdrw.download("lens")).images == tuple("ABCD")
    made, known = map(pd.read_csv, (jaxdrw.download("catalogue"), data / "s82" / "catalogue.csv"))
    pd.testing.assert_frame_equal(made, known)


@pytest.mark.parametrize(
    ("sent", "reason"),
    [
        (None, "answered 404"),
        (b"<html>Please log in", "login page"),
        (archive(IDS)[:300], "damaged"),
        (archive([1]), "has no quasar"),
        (archive(IDS, error=0.03), "not the published ones"),
    ],
    ids=["absent", "portal", "cut", "other", "changed"],
)
def test_a_bad_answer_is_explained_and_not_kept(publisher, sent, reason):
    good = publisher.files.pop("QSO_S82.tar.gz")
    if sent:
        publisher.files["QSO_S82.tar.gz"] = sent
    with pytest.raises(ConnectionError, match=reason):
        jaxdrw.download()
    publisher.files["QSO_S82.tar.gz"] = good
    assert len(jaxdrw.read(jaxdrw.download())) == 5


def test_an_archive_that_lacks_a_quasar_is_refused_and_set_aside(publisher, tmp_path):
    sent = publisher.files["QSO_S82.tar.gz"] = archive(IDS[1:])
    with pytest.raises(ConnectionError, match="not the published ones"):
        jaxdrw.download("stripe82")
    (left,) = (path for path in (tmp_path / "jaxdrw").rglob("*") if path.is_file())
    assert left.name == "unverified-QSO_S82.tar.gz" and left.read_bytes() == sent


def test_a_download_shows_its_progress(publisher, capsys):
    jaxdrw.download("catalogue", progress=False)
    assert "%|" not in capsys.readouterr().err
    jaxdrw.download("quasar", progress=True)
    assert re.search(r"QSO_S82.tar.gz: +\d+%\|.*B/s", capsys.readouterr().err)


def test_offline_the_message_says_where_to_put_the_file(publisher, tmp_path, capsys):
    publisher.stop()
    assert main(["download"]) == 2
    place = tmp_path / "jaxdrw" / "examples" / "originals" / "QSO_S82.tar.gz"
    message = capsys.readouterr().err
    assert "offline" in message and str(place) in message and "jaxdrw.example()" in message
    place.write_bytes(archive(IDS))
    assert len(jaxdrw.read(jaxdrw.download())) == 5


def test_the_user_s_own_copy_and_the_offline_switch_ask_no_server(publisher, monkeypatch, tmp_path):
    (tmp_path / "s82").mkdir()
    (own := tmp_path / "s82" / "3078106").touch()
    monkeypatch.setenv("JAXDRW_DATA", str(tmp_path))
    monkeypatch.setenv("JAXDRW_OFFLINE", "1")
    assert jaxdrw.download() == own
    with pytest.raises(ConnectionError, match="JAXDRW_OFFLINE"):
        jaxdrw.download("lens")
    with pytest.raises(jaxdrw.InputError, match="one of quasar"):
        jaxdrw.download("nothing")
    assert publisher.asked == []
