"""`wmdrift atlas jhu`, against a server of the test's own."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from synthetic import write_atlas, write_participant, write_study

from wmdrift.cli import main
from wmdrift.core.errors import InputError
from wmdrift.io import atlas, jhu
from wmdrift.study.load import load_study


class Site(SimpleHTTPRequestHandler):
    def do_GET(self):
        if "python" in self.headers["User-Agent"].lower():
            return self.send_error(403)
        return super().do_GET()


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.delenv("FSLDIR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(jhu, "user_cache_path", lambda name: tmp_path / "cache" / name)
    for key, made in list(write_atlas(tmp_path).items())[:2]:
        name, content = jhu.FILES[key][0], (tmp_path / made).read_bytes()
        (tmp_path / name).write_bytes(content)
        monkeypatch.setitem(jhu.FILES, key, (name, hashlib.sha256(content).hexdigest()))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Site, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield ["atlas", "jhu", "--url", f"http://127.0.0.1:{server.server_port}"]
        server.shutdown()


def test_the_atlas_is_fetched_once_and_then_found(site, tmp_path, capsys):
    with pytest.raises(InputError, match="wmdrift atlas jhu"):
        atlas.installed_atlas()
    assert main(site) == 0 and "non-commercial" in capsys.readouterr().out
    files = atlas.installed_atlas()
    assert files["fa"].read_bytes() == (tmp_path / "atlas_fa.nii.gz").read_bytes()
    assert atlas.read_names(files["names"])[36] == "Cingulum (cingulate gyrus) L"
    for name, _ in jhu.FILES.values():
        (tmp_path / name).unlink()
    assert main(site) == 0


def test_a_studys_own_names_are_kept(site, tmp_path):
    assert main(site) == 0
    rows = [write_participant(tmp_path, who, 0) | {"group": "A"} for who in "ab"]
    study = load_study(write_study(tmp_path, rows, atlas={"names": "names.txt"}))
    assert study.atlas == jhu.fetched() | {"names": tmp_path / "names.txt"}


@pytest.mark.parametrize(("content", "cause"), [(None, "404"), (b"other", "checksum")])
def test_a_failed_download_says_where_to_put_the_files(site, tmp_path, capsys, content, cause):
    served = tmp_path / jhu.FILES["labels"][0]
    served.write_bytes(content) if content else served.unlink()
    assert main(site) == 1
    said = capsys.readouterr().err
    assert cause in said and "by hand" in said and str(tmp_path / "cache") in said
    assert not jhu.fetched()["labels"].exists()


def test_the_names_are_numbered_as_fsls(real_data):
    ours, theirs = map(
        atlas.read_names, (jhu.fetched()["names"], real_data / "atlas/JHU-labels.xml")
    )
    assert len(ours) == 48 and all(ours[n][:6] == name[:6] for n, name in theirs.items())
    assert all(ours[n][-2:] == theirs[n][-2:] for n in range(7, 49))
