"""dengis serve and translate"""

import logging

import click

from dengis import jobs


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, help="0 takes a free port.")
@click.option("--host", default="127.0.0.1", show_default=True, help="Address to listen on.")
def serve(port: int, host: str) -> None:
    """Serve the web pages at / and the OGC API at /ogc."""


    from dengis.db.connection import ready_url

    server = jobs.server(ready_url(), host, port)
    logging.getLogger(__name__).info("Serving %s and the OGC API at %s/ogc. Ctrl-C stops it.", *[server.address] * 2)
    server.run()


@click.command()
@click.argument("language")
def translate(language: str) -> None:
    """Write or update the file in which to translate the web pages into LANGUAGE, such as ms or pt_BR."""
    from dengis.api.web.translations import write_catalogue

    click.echo(write_catalogue(language))


COMMANDS = [serve, translate]
