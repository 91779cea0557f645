// What `varve serve` keeps on disk: the Worker's state, its secrets, and where it is listening.

import { existsSync } from "node:fs";
import { mkdir, rename, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import path from "node:path";
import { looksLikeSetting } from "../shared/unknown-settings.ts";
import { failedWith, readTextFile } from "./files.ts";
import { secretsToMake } from "./secrets.ts";
import { readSettingsFile } from "./settings-file.ts";

export type Environment = Record<string, string | undefined>;

const STATE = "state";
const CREDENTIALS = "credentials.env";
const SERVER = "server.json";

function settingsIn(environment: Environment): Record<string, string> {
  return Object.fromEntries(
    Object.entries(environment).flatMap(([name, value]) =>
      looksLikeSetting(name) && value !== undefined ? [[name, value]] : [],
    ),
  );
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return failedWith(error, "EPERM");
  }
}

function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => socket.end(() => resolve(true)));
    socket.on("error", () => resolve(false)).unref();
  });
}

export class DataFolder {
  readonly directory: string;
  readonly stateDirectory: string;
  readonly credentialsFile: string;
  readonly #serverFile: string;
  readonly #environment: Environment;

  constructor(environment: Environment, directory = environment.VARVE_DATA_DIR || ".varve") {
    this.directory = path.resolve(directory);
    this.stateDirectory = path.join(this.directory, STATE);
    this.credentialsFile = path.join(this.directory, CREDENTIALS);
    this.#serverFile = path.join(this.directory, SERVER);
    this.#environment = environment;
  }

  /** The saved settings, with the environment's on top. */
  async settings(): Promise<Record<string, string>> {
    const { settings: saved } = await readSettingsFile(this.credentialsFile);
    return { ...settingsIn(saved), ...settingsIn(this.#environment) };
  }

  /** Makes the folder, and each secret that neither the file nor the environment has. Gives warnings. */
  async prepare(): Promise<string[]> {
    await mkdir(this.directory, { recursive: true, mode: 0o700 });
    await this.#keepOutOfGit();
    const file = this.credentialsFile;
    const { repeated } = await readSettingsFile(file);
    const warnings = repeated.map((name) => `${file} gives ${name} several values. The last one counts.`);
    const known = await this.settings();
    const hasData = existsSync(this.stateDirectory);
    const isNew = !hasData && !existsSync(file);
    const made = Object.entries(secretsToMake(isNew ? [] : Object.keys(known))).filter(
      ([name]) => !(name in known),
    );
    if (made.length === 0) return warnings;
    await this.#append(made.map(([name, value]) => `${name}=${value}`));
    if (!hasData) return warnings;
    const names = made.map(([name]) => name).join(", ");
    return [
      ...warnings,
      `This folder holds data, but ${file} lacked ${names}, so new values were written there. ` +
        "Put the old ones back if you have them: users' keys work only with the master key that sealed them.",
    ];
  }

  async #append(lines: string[]): Promise<void> {
    const saved =
      (await readTextFile(this.credentialsFile)) ??
      "# Settings of the local Varve server. Keep this file private.";
    await this.#replace(this.credentialsFile, [saved.trimEnd(), ...lines, ""].join("\n"));
  }

  async #keepOutOfGit(): Promise<void> {
    const file = path.join(this.directory, ".gitignore");
    const text = (await readTextFile(file)) ?? "/.gitignore\n";
    const missing = [STATE, CREDENTIALS, SERVER]
      .map((name) => `/${name}`)
      .filter((line) => !text.split(/\r?\n/).includes(line));
    if (missing.length > 0) await writeFile(file, [text.trimEnd(), ...missing, ""].join("\n"));
  }

  async #replace(file: string, text: string): Promise<void> {
    const draft = `${file}.${process.pid}`;
    await writeFile(draft, text, { mode: 0o600, flush: true });
    await rename(draft, file);
  }

  /** The URL of the server that is using this folder, or null. */
  async runningServer(): Promise<string | null> {
    const { pid, port } = JSON.parse((await readTextFile(this.#serverFile)) ?? "{}");
    // A server that was killed leaves the file behind, and its process id or its port may be another's by now.
    const running =
      Number.isInteger(pid) && Number.isInteger(port) && isAlive(pid) && (await isListening(port));
    return running ? `http://127.0.0.1:${port}` : null;
  }

  /** Notes where this process is listening, for `runningServer`. */
  recordServer(url: string): Promise<void> {
    return this.#replace(
      this.#serverFile,
      JSON.stringify({ pid: process.pid, port: Number(new URL(url).port || 80) }),
    );
  }

  forgetServer(): Promise<void> {
    return rm(this.#serverFile, { force: true });
  }
}
