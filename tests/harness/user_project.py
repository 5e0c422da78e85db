"""pytest as a user runs it: in a process and a folder of its own, with no conftest and no settings."""

import asyncio
import sys
import textwrap


async def start_pytest(folder, *arguments, source=None):
    if source:
        (folder / "test_mine.py").write_text(f"import pytest\n{textwrap.dedent(source)}")
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "pytest", "-W", "error", "-ra", "-p", "no:cacheprovider", *map(str, arguments)),
        cwd=folder,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )


async def run_pytest(folder, *arguments, source=None):
    """What it prints."""
    process = await start_pytest(folder, *arguments, source=source)
    return (await process.communicate())[0].decode()
