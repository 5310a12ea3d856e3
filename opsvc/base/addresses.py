"""What the client and the service both need to know of a host's name."""

import ipaddress


def is_loopback(host: str) -> bool:
    """Whether a name or an address means this machine itself, without asking a name server."""
    name = host.lower().strip("[]").removesuffix(".")
    try:
        address = ipaddress.ip_address(name)
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
