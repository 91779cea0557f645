// Types into real shells on a terminal, presses Tab and Enter, and sees which arguments the command was given.

import { execFile } from "node:child_process";
import { chmodSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { bucketOn, environmentFor, folderWith } from "../cli/support.ts";
import { useServer } from "../support/server.ts";

const server = useServer();
const AWKWARD = 'it\'s $(a) "b" c:d=é!.zip';

/** Stands in for `varve`: completion is the real one, and any other command only prints its last argument. */
const SHIM = `#!/bin/sh
[ "$1" = completion ] && exec "${process.execPath}" "${path.resolve("bin/varve.js")}" "$@"
for last; do :; done
printf 'got<%s>\\n' "$last"
`;

/** zsh's zpty module provides the terminal. Each line waits for the answer to the one before. */
const TYPIST = `zmodload zsh/zpty
zpty shell $1
shift
for line; do
  zpty -w shell $line
  zpty -r shell seen '*got<*>*' && print -r -- \${\${seen##*got<}%%>*}
done
zpty -d shell`;

it.each([
  ["bash --norc", 'eval "$(varve completion bash)"'],
  ["zsh -f", 'autoload compinit; compinit -u -D; eval "$(varve completion zsh)"'],
  ["fish --no-config", "varve completion fish | source"],
])("%s completes commands, options, files, folders and awkward keys", async (shell, setup) => {
  const bucket = await bucketOn(server, { [`my dir/${AWKWARD}`]: "" });
  const home = folderWith({ "bin/varve": SHIM, "local file.txt": "" });
  chmodSync(`${home}/bin/varve`, 0o755);
  const typed = {
    [`${setup}; varve ready`]: "ready",
    "varve admin gro\t": "groups",
    "varve sync --size-\t": "--size-only",
    "varve cp loc\t": "local file.txt",
    [`varve cp s3://${bucket}/my\ti\t`]: `s3://${bucket}/my dir/${AWKWARD}`,
    [`varve cp "s3://${bucket}/my dir/i\t`]: `s3://${bucket}/my dir/${AWKWARD}`,
  };
  const env = {
    ...environmentFor(server.url),
    PATH: `${home}/bin:${process.env.PATH}`,
    HOME: home,
    TERM: "vt100",
    LANG: "C.UTF-8",
  };
  const args = ["-fc", TYPIST, "typist", shell, ...Object.keys(typed)];
  const { stdout } = await promisify(execFile)("zsh", args, { cwd: home, env, timeout: 150_000 });
  expect(stdout.trimEnd().split("\n")).toEqual(Object.values(typed));
});
