"""Find and fetch the field's standard atlases, whose licences keep them out of wmdrift.

`wmdrift atlas NAME` puts each in the user's cache, from its makers or from a folder.
"""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from wmdrift.core.errors import InputError
from wmdrift.io import storage

_RETRIES = 3
_GITHUB = "https://raw.githubusercontent.com"


class Download(NamedTuple):
    """A download is a file's `path` below its standard's address, with its SHA-256."""

    path: str
    sha256: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


@dataclass(frozen=True)
class Standard:
    """A standard is a published set of files, each with a role such as `fa` or `labels`.

    `terms` says whose the files are and how they may be used. `downloads` lie below `url`. `in_fsl`
    has the paths of the files that come with FSL, below `$FSLDIR/data` and best first. Their bytes
    differ between FSL's releases, so they have no checksum.
    """

    name: str
    terms: str
    url: str
    downloads: Mapping[str, Download]
    in_fsl: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def cache(self) -> Path:
        return user_cache_path("wmdrift") / self.name

    @property
    def roles(self) -> list[str]:
        return list({**self.downloads, **self.in_fsl})

    def file_names(self, role: str) -> list[str]:
        """Return the names that a role's file may have, best first."""
        downloaded = [self.downloads[role].name] if role in self.downloads else []
        return downloaded + [Path(path).name for path in self.in_fsl.get(role, ())]

    def installed(self) -> dict[str, Path]:
        """Return the files that exist, by role.

        FSL's copies take precedence over the cache if FSL has a file for every role in `in_fsl`.
        """
        fsl_data = Path(os.environ.get("FSLDIR", "$FSLDIR"), "data").absolute()
        from_fsl = _existing(
            {role: [fsl_data / path for path in paths] for role, paths in self.in_fsl.items()}
        )
        cached = _existing(
            {role: [self.cache / name for name in self.file_names(role)] for role in self.roles}
        )
        return cached | from_fsl if len(from_fsl) == len(self.in_fsl) else cached

    def files(self) -> dict[str, Path]:
        """Return every file by its role, or raise an error that says how to get them."""
        files = self.installed()
        if lacking := [self.file_names(role)[0] for role in self.roles if role not in files]:
            raise InputError(
                f"the files of '{self.name}' are not installed ({', '.join(lacking[:2])}). Run "
                f"'wmdrift atlas {self.name}', with '--from FOLDER' if there is no network."
            )
        return files

    def download(self, mirror: str | None = None) -> None:
        """Fetch the files that are missing from the cache or damaged, with retries.

        A `mirror` is the address of one folder that has all the files under their plain names.
        """
        import pooch

        sources = {
            file.name: f"{mirror.rstrip('/')}/{file.name}" if mirror else f"{self.url}/{file.path}"
            for file in self.downloads.values()
        }
        checksums = {file.name: f"sha256:{file.sha256}" for file in self.downloads.values()}
        fetcher = pooch.Pooch(self.cache, "", checksums, sources, retry_if_failed=_RETRIES)
        # NeuroVault refuses the User-Agent of Python's own libraries.
        downloader = pooch.HTTPDownloader(headers={"User-Agent": "Mozilla/5.0 wmdrift"}, timeout=60)
        pooch.get_logger().setLevel("WARNING")
        for name, source in sources.items():
            try:
                fetcher.fetch(name, downloader=downloader)
            except (OSError, ValueError) as error:
                cause = "its checksum is not the atlas's" if "SHA256" in str(error) else error
                raise InputError(
                    f"{source}: could not be fetched into {self.cache} ({cause}). Get "
                    f"{', '.join(sources)} by hand, from {self.url}, and then run "
                    f"'wmdrift atlas {self.name} --from FOLDER'."
                ) from None

    def find_in(self, folder: Path) -> dict[str, Path]:
        """Return the standard's files by role, from any depth in a folder.

        A file that only comes with FSL may be absent.
        """
        if not folder.is_dir():
            raise InputError(f"{folder}: is no folder. Name the one that holds the atlas's files.")
        paths = sorted(Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
        files, faults = {}, []
        for role in self.roles:
            matches = [
                path for name in self.file_names(role) for path in paths if path.name == name
            ]
            intact = [
                path for path in matches if role in self.in_fsl or self._is_intact(role, path)
            ]
            if intact:
                files[role] = intact[0]
            elif matches:
                faults.append(
                    f"{matches[0]}: its checksum is not the atlas's, so it is damaged or of "
                    f"another version. Get it again, from {self.url}/{self.downloads[role].path}."
                )
            elif role in self.downloads:
                faults.append(
                    f"{folder}: has no {' or '.join(self.file_names(role))}. Get it from "
                    f"{self.url}/{self.downloads[role].path}, and put it there."
                )
        if faults:
            raise InputError(*faults)
        return files

    def _is_intact(self, role: str, path: Path) -> bool:
        return storage.path_and_checksum(path)["sha256"] == self.downloads[role].sha256

    def copy_to_cache(self, files: Mapping[str, Path]) -> None:
        """Copy files into the cache."""
        for path in files.values():
            with storage.atomic(self.cache / path.name) as scratch:
                shutil.copyfile(path, scratch)


def _existing(candidates: Mapping[str, list[Path]]) -> dict[str, Path]:
    """Return each role's first file that exists."""
    existing = {role: list(filter(Path.is_file, paths)) for role, paths in candidates.items()}
    return {role: paths[0] for role, paths in existing.items() if paths}


JHU = Standard(
    "jhu",
    "The JHU ICBM-DTI-81 atlas is the work of Susumu Mori's laboratory at Johns Hopkins "
    "University. It is released under FSL's licence, for non-commercial use only: see "
    "https://fsl.fmrib.ox.ac.uk/fsl/docs/license.html. Cite Mori et al. 2008, NeuroImage 40:570.",
    "https://neurovault.org/media/images/264",
    {
        "fa": Download(
            "JHU-ICBM-FA-1mm.nii.gz",
            "ae88370bbfd37c72dd3ceeb9c625b2e8d0aba4bb952aa5f6a0e392dd40876b27",
        ),
        "labels": Download(
            "JHU-ICBM-labels-1mm.nii.gz",
            "3c2bc4a2aab93d388afc8387a2c0af9c20c92beefb6f28030fb4e8c1ffa8989d",
        ),
    },
    {
        "fa": ("atlases/JHU/JHU-ICBM-FA-2mm.nii.gz",),
        "labels": ("atlases/JHU/JHU-ICBM-labels-1mm.nii.gz",),
    },
)
HCP842 = Standard(
    "hcp842",
    "The HCP842 atlas of 80 tracts is the work of Fang-Cheng Yeh and colleagues, under the licence "
    "CC BY-SA 4.0. Its data were provided by the Human Connectome Project, WU-Minn Consortium, "
    "which asks to be acknowledged. Cite Yeh et al. 2018, NeuroImage 178:57.",
    f"{_GITHUB}/frankyeh/data-atlas/0682f8f454d701c100d4953034870764c1adc012",
    {
        "labels": Download(
            "ICBM152_adult/HCP842_tractography.nii.gz",
            "51e9143a4bc776d6675290b7b4229dd8606cee6ac5e5f746d3d81c3b33561db6",
        ),
        "names": Download(
            "ICBM152_adult/HCP842_tractography.txt",
            "4bec93ef5d4c2442398444e17ff0b8451bb89bc76078f19feeca0284dbb390a7",
        ),
    },
)
ENIGMA = Standard(
    "enigma",
    "The ENIGMA-DTI template and skeleton are the work of the ENIGMA-DTI working group, and come "
    "with no licence to pass them on. Their labels are JHU's, for non-commercial use only. Cite "
    "Jahanshad et al. 2013, NeuroImage 81:455.",
    f"{_GITHUB}/ENIGMA-git/ENIGMA-DTI-TBSS-Protocol/2dc6348c67ba1908e88deeb3b4993dae7bff7c62",
    {
        "fa": Download(
            "enigmaDTI/ENIGMA_DTI_FA.nii.gz",
            "7fb7439eda21776f19449351bb03156e1af24a32bbbd1f11b153722a8154df23",
        ),
        "skeleton": Download(
            "enigmaDTI/ENIGMA_DTI_FA_skeleton_mask.nii.gz",
            "423a2d31a290a6eb7c0cf22052c64f6d844de267e52f0d3ea94514f8ffd6066c",
        ),
        "distance": Download(
            "enigmaDTI/ENIGMA_DTI_FA_skeleton_mask_dst.nii.gz",
            "d27707f367fdb6896bc4778a9031aa66dcc8b45b6ac341ab485485688751af7f",
        ),
        "labels": Download(
            "ROIextraction_info/JHU-WhiteMatter-labels-1mm.nii.gz",
            "5ce9ab2f2cc4f4e24cb1a25891b66ef6ad298fe231b2f847f6b5399e3c7f7d8c",
        ),
        "names": Download(
            "ROIextraction_info/ENIGMA_look_up_table.txt",
            "121029218f6b8b23786e8364d724c3e53a1634a2b30f73fdc4b81b85509a6e0a",
        ),
    },
)
PSMD = Standard(
    "psmd",
    "PSMD's skeleton mask is the work of the Institute for Stroke and Dementia Research in Munich, "
    "under the BSD 3-Clause licence. It needs FSL's template FMRIB58, which is for non-commercial "
    "use only. Cite Baykara et al. 2016, Annals of Neurology 80:581.",
    f"{_GITHUB}/miac-research/psmd/68a9a2a86b8713b241311388a49eebde37e794b6",
    {
        "mask": Download(
            "skeleton_mask_2019.nii.gz",
            "0828577812b20f12e3ed642a1e0626915c82d8571d948f78018cfaf82895fbf2",
        )
    },
    {
        "fa": ("standard/FMRIB58_FA_1mm.nii.gz",),
        "skeleton": ("standard/FMRIB58_FA-skeleton_1mm.nii.gz",),
    },
)
STANDARDS = {standard.name: standard for standard in (JHU, HCP842, ENIGMA, PSMD)}
