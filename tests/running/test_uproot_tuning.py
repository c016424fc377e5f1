import zlib

import pytest
import uproot

from inomass import run


def test_the_fast_decompressor_is_used_and_uproot_is_left_as_it_was(tmp_path, files, monkeypatch):
    with uproot.open(files[0]) as file:
        branch = file["Events/MET_pt"]
        monkeypatch.setattr(zlib, "decompress", None)
        run(files, tmp_path)
        with pytest.raises(TypeError, match="not callable"):
            branch.array()
