"""Which addresses may be dialled on behalf of whoever registers a discipline."""

import re
import socket
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from levelwise.errors import JobError

_NAME = re.compile(r"(\*\.)?([\w-]+\.)*[\w-]*[^\W\d][\w-]*")
# The last 32 bits of these are an IPv4 address: mapped, NAT64 and the old compatible form.
_WRAPPERS = [ip_network("::ffff:0:0/96"), ip_network("64:ff9b::/96"), ip_network("::/96")]
# Clouds hand out credentials at link-local addresses, and at these.
_METADATA = {ip_address("fd00:ec2::254"), ip_address("fd20:ce::254"), ip_address("100.100.100.200")}


class AddressRefused(JobError):
    """The guard forbids every address of a host."""


class Guard:
    """`allow` holds host names, `*.domain` patterns, addresses and networks. If it is empty, any host will do."""

    def __init__(self, allow: Iterable[str] = ()) -> None:
        self._networks: list[IPv4Network | IPv6Network] = []
        self._names: list[str] = []
        for entry in allow:
            try:
                self._networks.append(ip_network(entry.strip(), strict=False))
            except ValueError:
                if not _NAME.fullmatch(name := _canonical(entry)):
                    raise JobError(
                        f"the allow-list's entry {entry!r} is not a host name, *.domain, an address or a network"
                    ) from None
                self._names.append(name)

    def refusal(self, host: str, address: str) -> str | None:
        """Why `address`, to which `host` resolved, must not be dialled."""
        written = ip_address(address.partition("%")[0])
        inner = _unwrapped(written)
        if inner.is_link_local:
            return f"{address} is a link-local address"
        if inner in _METADATA:
            return f"{address} is a cloud's metadata address"
        if inner.is_multicast:
            return f"{address} is a multicast address"
        if not (self._networks or self._names):
            return None
        name, dialled = _canonical(host), getattr(written, "ipv4_mapped", None) or written
        named = any(name.endswith(entry[1:]) if entry[0] == "*" else name == entry for entry in self._names)
        if named or any(dialled in network for network in self._networks):
            return None
        return f"{host if host == address else f'{host} ({address})'} is not on the server's allow-list"

    def resolve(self, host: str, port: int) -> list[str]:
        """The host's addresses that may be dialled. Dial these and not the name, whose answer may change."""
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        refusals = {str(entry[4][0]): self.refusal(host, str(entry[4][0])) for entry in found}
        if allowed := [address for address, refusal in refusals.items() if refusal is None]:
            return allowed
        raise AddressRefused(f"refused, since {next(iter(refusals.values()))}")


def _canonical(name: str) -> str:
    return name.strip().lower().removesuffix(".")


def _unwrapped(address: IPv4Address | IPv6Address) -> IPv4Address | IPv6Address:
    if isinstance(address, IPv4Address):
        return address
    if any(address in wrapper for wrapper in _WRAPPERS):
        return IPv4Address(address.packed[-4:])
    return address.sixtofour or address
