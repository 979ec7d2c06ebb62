"""These tests run `wmdrift atlas`, from a folder and against a local server."""

import hashlib
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from synthetic import write_atlas, write_participant, write_study

from wmdrift.cli import main
from wmdrift.core.errors import InputError
from wmdrift.io import atlas, standards
from wmdrift.io.standards import HCP842, JHU, PSMD, STANDARDS
from wmdrift.study.load import load_study


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("FSLDIR", raising=False)
    monkeypatch.setattr(standards, "user_cache_path", lambda name: tmp_path / "cache" / name)


def write_downloads(standard, folder, contents, monkeypatch):
    """Write each role's content under its name, and make its checksum the one that is expected."""
    for role, content in contents.items():
        download = standard.downloads[role]
        (folder / download.name).write_bytes(content)
        digest = hashlib.sha256(content).hexdigest()
        monkeypatch.setitem(standard.downloads, role, download._replace(sha256=digest))


class Site(SimpleHTTPRequestHandler):
    """This refuses Python's User-Agent, as NeuroVault does, and first serves any `faults`."""

    def do_GET(self):
        if "python" in self.headers["User-Agent"].lower():
            return self.send_error(403)
        if self.server.faults:
            return self.server.faults.pop()(self)
        return super().do_GET()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    atlas_files = write_atlas(tmp_path)
    contents = {role: (tmp_path / atlas_files[role]).read_bytes() for role in ("fa", "labels")}
    write_downloads(JHU, tmp_path, contents, monkeypatch)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Site, directory=tmp_path)) as server:
        server.faults = []
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(server):
    """Return the arguments that fetch the JHU atlas from the local server."""
    return ["atlas", "jhu", "--url", f"http://127.0.0.1:{server.server_port}"]


def test_the_atlas_is_fetched_once_and_then_found(fetch, tmp_path, capsys):
    with pytest.raises(InputError, match="wmdrift atlas jhu"):
        atlas.installed_atlas()
    assert main(fetch) == 0 and "non-commercial" in capsys.readouterr().out
    files = atlas.installed_atlas()
    assert files["fa"].read_bytes() == (tmp_path / "atlas_fa.nii.gz").read_bytes()
    assert atlas.read_names(files["names"])[36] == "Cingulum (cingulate gyrus) L"
    for download in JHU.downloads.values():
        (tmp_path / download.name).unlink()
    assert main(fetch) == 0


def test_a_download_is_retried_after_a_busy_server_and_a_broken_connection(server, fetch):
    def cut_short(handler):
        handler.send_response(200)
        handler.send_header("Content-Length", "9999")
        handler.end_headers()
        handler.wfile.write(b"half")

    server.faults += [cut_short, lambda handler: handler.send_error(503)]
    assert main(fetch) == 0 and not server.faults and len(JHU.files()) == 2


def test_a_studys_label_names_replace_those_of_the_fetched_atlas(fetch, tmp_path):
    assert main(fetch) == 0
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    study = load_study(write_study(tmp_path, rows, atlas={"names": "names.txt"}))
    assert study.atlas == JHU.files() | {"names": tmp_path / "names.txt"}


@pytest.mark.parametrize(("content", "cause"), [(None, "404"), (b"other", "checksum")])
def test_a_failed_download_says_what_to_do(fetch, tmp_path, capsys, content, cause):
    served = tmp_path / JHU.downloads["labels"].name
    if content:
        served.write_bytes(content)
    else:
        served.unlink()
    assert main(fetch) == 1
    printed = capsys.readouterr().err
    assert cause in printed and "by hand" in printed and "--from FOLDER" in printed
    assert "labels" not in JHU.installed()


def test_a_folder_is_searched_and_a_damaged_file_in_it_refused(tmp_path, monkeypatch, capsys):
    subfolder = tmp_path / "copied/deep"
    subfolder.mkdir(parents=True)
    write_downloads(HCP842, subfolder, {"labels": b"image", "names": b"0 A"}, monkeypatch)
    (subfolder / HCP842.downloads["names"].name).write_bytes(b"0 B")
    command = ["atlas", "hcp842", "--from", str(subfolder.parent)]
    assert main(command) == 1 and "checksum" in capsys.readouterr().err and not HCP842.installed()
    (subfolder / HCP842.downloads["names"].name).write_bytes(b"0 A")
    assert main(command) == 0
    shutil.rmtree(subfolder)
    assert HCP842.files()["labels"].read_bytes() == b"image"


def test_psmd_takes_fsls_template_from_fsldir(tmp_path, monkeypatch, capsys):
    write_downloads(PSMD, tmp_path, {"mask": b"mask"}, monkeypatch)
    assert main(["atlas", "psmd", "--from", str(tmp_path)]) == 1
    assert "Set FSLDIR" in capsys.readouterr().err
    folder = tmp_path / "fsl/data/standard"
    folder.mkdir(parents=True)
    for role in PSMD.in_fsl:
        (folder / PSMD.file_names(role)[0]).touch()
    monkeypatch.setenv("FSLDIR", str(tmp_path / "fsl"))
    assert PSMD.files()["fa"].parent == folder


@pytest.mark.slow
@pytest.mark.parametrize("name", STANDARDS)
def test_the_published_files_have_the_checksums(real_data, name):
    assert main(["atlas", name, "--from", str(real_data)]) == 0
    assert STANDARDS[name].files()


def test_the_names_are_numbered_as_fsls(real_data, fetch):
    assert main(fetch) == 0
    tables = atlas.installed_atlas()["names"], real_data / "atlas/JHU-labels.xml"
    packaged_names, fsl_names = map(atlas.read_names, tables)
    assert len(packaged_names) == 48 and all(
        packaged_names[n][:6] == name[:6] for n, name in fsl_names.items()
    )
    assert all(packaged_names[n][-2:] == fsl_names[n][-2:] for n in range(7, 49))
