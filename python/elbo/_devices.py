"""The GPUs that a fit can use."""

from typing import NamedTuple

from . import _elbo


class Adapter(NamedTuple):
    """A GPU as one graphics API reaches it, or a driver that imitates one on the CPU."""

    number: int
    name: str
    kind: str
    api: str

    @property
    def is_software(self) -> bool:
        """Whether it runs on the CPU, and so is slower than `device="cpu"`."""
        return self.kind == "software"


def adapters() -> list[Adapter]:
    """Those that `device="wgpu"` can use. A fit's `adapter` takes a number, or part of a name.

    Raises `InputError` if the package was built without the Cargo feature `wgpu`.
    """
    return [Adapter(number, *each) for number, each in enumerate(_elbo.adapters(), 1)]
