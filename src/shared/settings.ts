// Reads the settings from the Worker's vars and secrets. The error for a bad one names it and says what is
// allowed.

import { VarveError } from "./errors.ts";
import { type UnknownSetting, unknownSettings } from "./unknown-settings.ts";

export interface Settings {
  /** False only with `VARVE_AUTHENTICATION=none`: every caller is then root. */
  authentication: boolean;
  root: { accessKeyId: string; secretAccessKey: string } | null;
  bootstrapPassword: string | null;
  /** 64 hex digits. Seals users' secrets; the old ones only open them. */
  masterKey: string | null;
  oldMasterKeys: string[];
  /** 64 hex digits. Encrypts new blobs; the old ones only decrypt. */
  encryptionKey: string | null;
  oldEncryptionKeys: string[];

  maxRatio: number;
  minDeltaBytes: number;
  gcGraceSeconds: number;
  abandonedUploadDays: number;
  snapshotIntervalHours: number;
  scrubIntervalDays: number;

  rateLimit: {
    maxAttempts: number;
    windowSeconds: number;
    lockoutSeconds: number;
    freeAttempts: number;
    baseDelayMs: number;
    maxDelayMs: number;
  };
  sessionHours: number;
  auditRetentionDays: number;

  /** `bucket.<domain>` addresses a bucket. */
  domain: string | null;
  debugHeaders: boolean;

  unknown: UnknownSetting[];
}

const HEX_KEY = /^[0-9a-f]{64}$/;
const KEY_ADVICE = "64 hex digits, such as the output of `openssl rand -hex 32`";
const DOMAIN = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/;
const FLAGS = { true: true, false: false, "1": true, "0": false, on: true, off: false, yes: true, no: false };

class SettingReader {
  readonly #values: Map<string, unknown>;
  readonly #asked: string[] = [];

  constructor(env: object) {
    this.#values = new Map(Object.entries(env));
  }

  /** The `VARVE_` variables that have not been read. Call it after all settings are read. */
  unknown(): UnknownSetting[] {
    return unknownSettings([...this.#values.keys()], this.#asked);
  }

  /** Pasted secrets often bring a newline or a byte-order mark along, and `trim` removes both. */
  text(name: string): string | null {
    this.#asked.push(name);
    return String(this.#values.get(name) ?? "").trim() || null;
  }

  number(name: string, fallback: number, min: number, max: number, { whole = true } = {}): number {
    const text = this.text(name);
    if (text === null) return fallback;
    const value = /^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : Number.NaN;
    if (value >= min && value <= max && (!whole || Number.isInteger(value))) return value;
    throw invalid(name, `a ${whole ? "whole number" : "number"} from ${min} to ${max}`, text);
  }

  choice<T>(name: string, fallback: T, choices: Record<string, T>): T {
    const text = this.text(name);
    if (text === null) return fallback;
    const chosen = Object.entries(choices).find(([word]) => word === text.toLowerCase());
    if (chosen) return chosen[1];
    throw invalid(name, `one of ${Object.keys(choices).join(", ")}`, text);
  }

  key(name: string): string | null {
    const key = this.text(name)?.toLowerCase() ?? null;
    if (key === null || HEX_KEY.test(key)) return key;
    throw invalid(name, KEY_ADVICE);
  }

  keys(name: string): string[] {
    const keys =
      this.text(name)
        ?.toLowerCase()
        .match(/[^\s,]+/g) ?? [];
    if (keys.every((key) => HEX_KEY.test(key))) return keys;
    throw invalid(name, "keys of 64 hex digits, separated by commas");
  }

  domain(name: string): string | null {
    const domain = this.text(name)?.toLowerCase() ?? null;
    if (domain === null || DOMAIN.test(domain)) return domain;
    throw invalid(name, "a host name such as s3.example.com, without a scheme or a port", domain);
  }
}

/** `found` is left out for secrets: the message goes to callers who have not signed in. */
function invalid(name: string, allowed: string, found?: string): VarveError {
  const instead = found === undefined ? "" : `, not "${found}"`;
  return new VarveError("InvalidConfiguration", `${name} must be ${allowed}${instead}.`);
}

function readRoot(read: SettingReader, required: boolean): Settings["root"] {
  const accessKeyId = read.text("VARVE_ACCESS_KEY_ID");
  const secretAccessKey = read.text("VARVE_SECRET_ACCESS_KEY");
  if (accessKeyId && (!/^[\x21-\x7e]{1,128}$/.test(accessKeyId) || /[/,:]/.test(accessKeyId))) {
    throw invalid(
      "VARVE_ACCESS_KEY_ID",
      "up to 128 ASCII characters without spaces, commas, colons or slashes",
    );
  }
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey };
  if (!required) return null;
  const missing = [
    accessKeyId ? [] : "VARVE_ACCESS_KEY_ID",
    secretAccessKey ? [] : "VARVE_SECRET_ACCESS_KEY",
  ];
  throw new VarveError(
    "InvalidConfiguration",
    `Varve has no credentials. Set ${missing.flat().join(" and ")} with \`wrangler secret put\`, or set ` +
      "VARVE_AUTHENTICATION=none to serve everyone without signing in.",
  );
}

export function readSettings(env: object): Settings {
  const read = new SettingReader(env);
  const authentication = read.choice("VARVE_AUTHENTICATION", true, { required: true, none: false });
  return {
    authentication,
    root: readRoot(read, authentication),
    bootstrapPassword: read.text("VARVE_BOOTSTRAP_PASSWORD"),
    masterKey: read.key("VARVE_MASTER_KEY"),
    oldMasterKeys: read.keys("VARVE_OLD_MASTER_KEYS"),
    encryptionKey: read.key("VARVE_ENCRYPTION_KEY"),
    oldEncryptionKeys: read.keys("VARVE_OLD_ENCRYPTION_KEYS"),

    maxRatio: read.number("VARVE_MAX_RATIO", 0.5, 0, 1, { whole: false }),
    minDeltaBytes: read.number("VARVE_MIN_DELTA_BYTES", 65_536, 0, Number.MAX_SAFE_INTEGER),
    gcGraceSeconds: read.number("VARVE_GC_GRACE_SECONDS", 86_400, 0, 31_536_000),
    abandonedUploadDays: read.number("VARVE_ABANDONED_UPLOAD_DAYS", 7, 1, 3650),
    snapshotIntervalHours: read.number("VARVE_SNAPSHOT_INTERVAL_HOURS", 24, 0, 8760, { whole: false }),
    scrubIntervalDays: read.number("VARVE_SCRUB_INTERVAL_DAYS", 30, 0, 3650, { whole: false }),

    rateLimit: {
      maxAttempts: read.number("VARVE_RATE_LIMIT_MAX_ATTEMPTS", 100, 1, 1_000_000_000),
      windowSeconds: read.number("VARVE_RATE_LIMIT_WINDOW_SECS", 300, 1, 86_400),
      lockoutSeconds: read.number("VARVE_RATE_LIMIT_LOCKOUT_SECS", 600, 1, 604_800),
      freeAttempts: read.number("VARVE_RATE_LIMIT_FREE_ATTEMPTS", 10, 0, 1_000_000_000),
      baseDelayMs: read.number("VARVE_RATE_LIMIT_BASE_DELAY_MS", 100, 0, 60_000),
      maxDelayMs: read.number("VARVE_RATE_LIMIT_MAX_DELAY_MS", 5000, 0, 60_000),
    },
    sessionHours: read.number("VARVE_SESSION_HOURS", 12, 0.001, 720, { whole: false }),
    auditRetentionDays: read.number("VARVE_AUDIT_RETENTION_DAYS", 90, 1, 3650),

    domain: read.domain("VARVE_DOMAIN"),
    debugHeaders: read.choice("VARVE_DEBUG_HEADERS", false, FLAGS),

    unknown: read.unknown(),
  };
}
