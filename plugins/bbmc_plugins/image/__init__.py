"""Domains from segmented images."""

from bbmc_framework import hookimpl

from .image import Image


@hookimpl
def bbmc_domains() -> dict[str, type]:
    return {"image": Image}
