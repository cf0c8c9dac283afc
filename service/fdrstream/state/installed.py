"""The manifests that an import or a rebuild writes."""

import msgspec

from fdrstream.state.manifest import Manifest


class InstalledManifest(Manifest, kw_only=True):
    """`source` lets a second run see that the first has finished. The service's commits drop it."""

    source: str


def installed_from(manifest: bytes | None) -> str | None:
    try:
        return msgspec.json.decode(manifest or b"", type=InstalledManifest).source
    except (ValueError, RecursionError):
        return None
