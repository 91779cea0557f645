// A clean Varve for other projects' tests: `import { startVarve } from "varve/testing"`.

import { type Client, type Credentials, createClient } from "../client/client.ts";
import { launch } from "./launch.ts";
import { newSecrets } from "./secrets.ts";

export interface VarveOptions {
  /** Left out, a free one. */
  port?: number;
  /** Any `VARVE_*` settings. The process environment is not consulted. */
  settings?: Record<string, string>;
  /** Gets each line that the Worker logs. */
  onLog?: (line: string) => void;
}

export interface LocalVarve {
  endpoint: string;
  /** The root key. */
  credentials: Credentials;
  bootstrapPassword: string;
  /** Signed in as root. */
  client: Client;
  /** Ends the server and discards what it stored. */
  stop(): Promise<void>;
}

/** Starts the real Worker, empty, on 127.0.0.1. Any number may run at once. */
export async function startVarve({ port, settings, onLog }: VarveOptions = {}): Promise<LocalVarve> {
  const variables = { ...newSecrets(), ...settings };
  const { url: endpoint, stop } = await launch({ port, variables, onLog });
  const credentials = {
    accessKeyId: variables.VARVE_ACCESS_KEY_ID,
    secretAccessKey: variables.VARVE_SECRET_ACCESS_KEY,
  };
  const client = createClient({ endpoint, credentials });
  return { endpoint, credentials, bootstrapPassword: variables.VARVE_BOOTSTRAP_PASSWORD, client, stop };
}
