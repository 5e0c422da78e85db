"""`twin trust`"""

from pathlib import Path
from typing import Annotated

from cryptography.x509 import Certificate
from typer import Argument, Typer

from twin.cli.options import JsonOption
from twin.cli.serve import DataDirOption, data_dir_or_default
from twin.local.certificates import read_certificate, subject, thumbprint
from twin.output.console import print_json
from twin.servers.access.trust import TrustList

trust = Typer(help="Choose the clients that a secure server lets in, also while it runs.", no_args_is_help=True)

ThumbprintArgument = Annotated[str, Argument(metavar="THUMBPRINT", help="Or its first 8 digits or more.")]


@trust.command("list")
def list_(data_dir: DataDirOption = None, json: JsonOption = False) -> None:
    """Show the certificates that are trusted, and those that were rejected."""
    clients = _trust_list(data_dir)
    groups = {"trusted": clients.trusted(), "rejected": clients.rejected()}
    if json:
        print_json({state: [_facts(each) for each in group] for state, group in groups.items()})
    elif any(groups.values()):
        for state, group in groups.items():
            for certificate in group:
                _show(state, certificate)
    else:
        print(f"No client has tried to connect to the server of {data_dir_or_default(data_dir)}")


@trust.command()
def accept(thumbprint: ThumbprintArgument, data_dir: DataDirOption = None) -> None:
    """Trust a certificate that was rejected. First compare its thumbprint with the one that the client shows."""
    _show("trusted", _trust_list(data_dir).accept(thumbprint))


@trust.command()
def add(file: Annotated[Path, Argument(metavar="FILE", help="DER or PEM.")], data_dir: DataDirOption = None) -> None:
    """Trust the certificate in a file."""
    certificate = read_certificate(file)
    _trust_list(data_dir).add(certificate)
    _show("trusted", certificate)


@trust.command()
def remove(thumbprint: ThumbprintArgument, data_dir: DataDirOption = None) -> None:
    """Stop trusting a certificate, and end its sessions."""
    _show("removed", _trust_list(data_dir).remove(thumbprint))


def _trust_list(data_dir: Path | None) -> TrustList:
    return TrustList(data_dir_or_default(data_dir))


def _facts(certificate: Certificate) -> dict[str, str]:
    expires = certificate.not_valid_after_utc.date().isoformat()
    return {"thumbprint": thumbprint(certificate), "expires": expires, "subject": subject(certificate)}


def _show(state: str, certificate: Certificate) -> None:
    """Not a table, which would fold the thumbprint that is to be copied."""
    print("{state:9} {thumbprint}  until {expires}  {subject}".format(state=state, **_facts(certificate)))
