// Whether the deployment is set up as this release needs it. These ask the Worker itself, so they need an admin.

import { getUpkeepStatus } from "../../client/index.ts";
import { VarveError } from "../../shared/errors.ts";
import { describeUnknownSetting } from "../../shared/unknown-settings.ts";
import { type CheckSubject, type DoctorCheck, readAnswer } from "./check.ts";

const LOOPBACK_HOSTS = ["localhost", "127.0.0.1", "[::1]"];

/** Cloudflare serves each version at `<start of its id>-<the Worker's workers.dev host>`. */
export async function previewsAreOff({
  client,
  diagnosis,
  workersDevHost,
}: CheckSubject): Promise<string | null> {
  const host = workersDevHost ?? new URL(client.endpoint).hostname;
  if (LOOPBACK_HOSTS.includes(host)) return null;
  if (!host.endsWith(".workers.dev"))
    throw new VarveError("InvalidArgument", "Name the Worker's workers.dev host with --workers-dev.");
  const { version_id } = await diagnosis();
  if (!version_id) throw new VarveError("InvalidConfiguration", "The Worker lacks the binding VERSION.");
  const preview = `https://${version_id.slice(0, 8)}-${host}`;
  const request = { method: "GET", url: `${preview}/_/health`, headers: {}, signal: client.signal };
  const { status, headers } = await readAnswer(await client.transport(request));
  // Cloudflare itself answers 404 for a preview that is off, and Access redirects.
  const isVarve = status === 200 || headers.has("x-amz-request-id");
  return isVarve
    ? "This version answers at its preview URL. So do earlier ones, with the secrets that they had."
    : null;
}

export const DEPLOYMENT_CHECKS: DoctorCheck[] = [
  {
    name: "Preview URLs are off",
    severity: "failure",
    mayBeUnknown: true,
    run: previewsAreOff,
    remedy: 'Run "varve init --upgrade" or set preview_urls = false in wrangler.toml, and deploy again.',
  },
  {
    name: "The migrations are applied, and the index's triggers are whole",
    severity: "failure",
    mayBeUnknown: true,
    async run({ diagnosis }): Promise<string | null> {
      const { missing, altered } = (await diagnosis()).schema;
      const faults = [
        ...missing.map((name) => `${name} is missing`),
        ...altered.map((name) => `${name} is altered`),
      ];
      return faults.length > 0 ? `In D1, ${faults.join(", ")}.` : null;
    },
    remedy:
      'Stop writing, and create each as migrations/ has it with "wrangler d1 execute". Or bind an empty database and run "varve admin recover".',
  },
  {
    name: "Every VARVE_ setting is known",
    severity: "warning",
    mayBeUnknown: true,
    run: async ({ client }) =>
      (await getUpkeepStatus(client)).unknown_settings.map(describeUnknownSetting).join(" ") || null,
    remedy: "Correct or delete the var or secret. docs/configuration.md lists the settings.",
  },
  {
    name: "The index has room",
    severity: "warning",
    mayBeUnknown: true,
    run: async ({ client }) => (await getUpkeepStatus(client)).index.warning,
    remedy: "docs/limits.md says how many objects one database holds, and how to go past it.",
  },
];
