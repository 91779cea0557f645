import { runCli } from "./program.ts";

const PARENT_POLL_MS = 100;

const interruption = new AbortController();
// The first signal lets a command clean up. The same signal again ends the process at once.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => interruption.abort());

// npm runs this program through a shell, and sends signals to that shell, which may exit without passing them
// on. So under npm, a change of parent process counts as an interruption.
if (/^["']?(varve|node src\/cli\/main\.ts)\b[^&]*$/.test(process.env.npm_lifecycle_script ?? "")) {
  const shell = process.ppid;
  setInterval(() => process.ppid !== shell && interruption.abort(), PARENT_POLL_MS).unref();
}

process.exitCode = await runCli(process.argv.slice(2), {
  get stdin() {
    return process.stdin;
  },
  stdout: process.stdout,
  stderr: process.stderr,
  environment: process.env,
  signal: interruption.signal,
});
// Closes what is still open, such as a connection to a proxy that never answered.
interruption.abort();
