"""Find a replication file: in the user's folder, in the cache, or by download."""

import hashlib
import os
import warnings
from pathlib import Path

from lpformula import options
from lpformula.exceptions import DataError

FOLDER_VARIABLE = "LPFORMULA_DATA"
BASE_URL = (
    "https://raw.githubusercontent.com/junyuan-chen/LocalProjections.jl/"
    "33d865c0572a68ba0949d6edef1425a1eb7c42e0/data/"
)
SHA256 = {
    "bb.csv.gz": "b937af8dee20dba3838904b03e983c8708ab6c584b4462d1f8e0c16cc2e53a9c",
    "gk.csv.gz": "aa0e6318aa40a031f646f61400b476ac630c7deaa22191f5f764afa1bb4807e0",
    "jst.csv.gz": "2b3df109c9eb2cbde7b625a4cfe3c74fd01c8c841cd8f50118b939f08935e9ae",
    "rz.csv.gz": "c4620e54c18728c44bbe7b992a8a3983e99dc17c16bf8910acc959ed7a0321db",
}
_TIMEOUT_SECONDS = 30


def fetch(name: str, progress: bool) -> Path:
    """The path of a file whose checksum has been verified."""
    progress = options.flag("progress", progress)
    folder = os.environ.get(FOLDER_VARIABLE)
    return _from_folder(name, Path(folder).expanduser()) if folder else _from_cache(name, progress)


def _from_folder(name: str, folder: Path) -> Path:
    path = folder / name
    fix = f"Save {BASE_URL}{name} there unchanged, or unset {FOLDER_VARIABLE} to download it."
    try:
        checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise DataError(
            f"{FOLDER_VARIABLE} names the folder {folder}, but {name} cannot be read from it "
            f"({error.strerror}). {fix}"
        ) from None
    if checksum != SHA256[name]:
        raise DataError(f"{path} is not the published file: its checksum differs. {fix}")
    return path


def _from_cache(name: str, progress: bool) -> Path:
    with warnings.catch_warnings():
        # In Jupyter without widgets, pooch's progress bar warns as it falls back on text.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch

    cache = Path(pooch.os_cache("lpformula"))
    store = pooch.create(path=cache, base_url=BASE_URL, registry=SHA256)
    downloader = pooch.HTTPDownloader(progressbar=progress, timeout=_TIMEOUT_SECONDS)
    fix = f"put a copy in a folder and name that folder in the variable {FOLDER_VARIABLE}."
    try:
        return Path(store.fetch(name, downloader=downloader))
    except OSError as error:  # network errors derive from it too
        raise DataError(
            f"{BASE_URL}{name} could not be downloaded to {cache} ({type(error).__name__}). "
            f"Check the connection and that the folder is writable. To work offline, {fix}"
        ) from error
    except ValueError as error:
        raise DataError(
            f"The download of {BASE_URL}{name} has the wrong checksum and was discarded. A proxy "
            f"or a login page may have answered in its place. Try again, or {fix}"
        ) from error
