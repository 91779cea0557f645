// What every command works with: the global options, the terminal and the connection.

import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import type { Client } from "../client/index.ts";
import type { Environment } from "../local/data-folder.ts";
import { failedWith } from "../local/files.ts";
import { messageOf, VarveError } from "../shared/errors.ts";
import { type ConnectionFlags, connect } from "./connection/connect.ts";
import { printable, printableJson } from "./output/format.ts";
import { ProgressBar, type Screen } from "./output/progress.ts";

export interface Terminal {
  stdin: Readable & { isTTY?: boolean };
  stdout: Writable;
  stderr: Screen;
  environment: Environment;
  /** Aborted by Ctrl-C. */
  signal: AbortSignal;
}

export interface GlobalOptions extends ConnectionFlags {
  json?: boolean;
  debug?: boolean;
}

export class Context {
  readonly terminal: Terminal;
  readonly progress: ProgressBar;
  options: GlobalOptions = {};
  /** Set when part of the work failed and the rest went on. */
  failed = false;
  /** Set once standard output has no reader, as after `| head`. Work that changes things still goes on. */
  stdoutClosed = false;

  constructor(terminal: Terminal) {
    this.terminal = terminal;
    this.progress = new ProgressBar(terminal.stderr);
    terminal.stdout.on("error", (error) => {
      this.stdoutClosed = true;
      this.failed ||= !failedWith(error, "EPIPE");
    });
  }

  connect(): Promise<Client> {
    return connect(this.options, this.terminal);
  }

  /** Lines for people. With --json there are none. */
  say(...lines: string[]): void {
    if (!this.options.json) this.#write(this.terminal.stdout, lines);
  }

  /** The command's answer: `value` with --json, otherwise the lines. */
  answer(value: unknown, ...lines: string[]): void {
    if (this.options.json) this.printJson(value);
    else this.say(...lines);
  }

  printJson(value: unknown, stream: "stdout" | "stderr" = "stdout"): void {
    this.progress.clear();
    this.terminal[stream].write(`${printableJson(value)}\n`);
  }

  /** Lines on standard error. These are printed with --json too. */
  warn(...lines: string[]): void {
    this.#write(this.terminal.stderr, lines);
  }

  /** Prints the warnings that the server returned with a setting that it accepted. */
  printWarnings(warnings: string[] = []): void {
    this.warn(...warnings.map((warning) => `Warning: ${warning}`));
  }

  /**
   * Reports that one item failed, sets the exit code, and returns the error's text. Throws instead after
   * Ctrl-C.
   */
  fail(what: string, error: unknown): string {
    this.terminal.signal.throwIfAborted();
    this.failed = true;
    this.warn(`${what}: ${messageOf(error)}`);
    return messageOf(error);
  }

  /** Returns only if the user says yes. */
  async confirm(question: string): Promise<void> {
    const { stdin, stderr, signal } = this.terminal;
    stderr.write(`${printable(question)} [y/N] `);
    for await (const line of createInterface({ input: stdin, signal })) {
      if (/^y(es)?$/i.test(line.trim())) return;
      break;
    }
    throw new VarveError("OperationAborted", "Nothing was done. Pass --yes to go ahead without being asked.");
  }

  #write(stream: Writable, lines: string[]): void {
    this.progress.clear();
    stream.write(lines.map((line) => `${printable(line)}\n`).join(""));
  }
}
