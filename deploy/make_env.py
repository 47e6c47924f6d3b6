"""Writes a random secret to deploy/.env for each that compose.yaml asks for. Those already there stay."""

import os
import re
import secrets
from pathlib import Path

if __name__ == "__main__":
    file = Path(__file__).with_name(".env")
    wanted = dict.fromkeys(re.findall(r"\$\{(\w+):\?", file.with_name("compose.yaml").read_text("utf-8")))
    with open(file, "a+", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
        stream.seek(0)
        present = re.findall(r"^(\w+)=.", stream.read(), re.MULTILINE)
        stream.writelines(f"\n{name}={secrets.token_hex(24)}" for name in wanted if name not in present)
    print(f"The passwords and tokens are in {file}")
