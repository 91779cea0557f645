// The transport that the user's network settings ask for: proxies, certificates and time limits.

import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { checkServerIdentity } from "node:tls";
import { type Transport, VarveClientError } from "../../client/index.ts";
import { failedWith, readTextFile } from "../../local/files.ts";
import { messageOf } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import { expandHome } from "./profiles.ts";
import { bareHost, proxyFor } from "./proxy.ts";
import { firstOf, type Settings } from "./settings.ts";
import { type Route, sendOverHttp } from "./transport.ts";

export interface NetworkFlags {
  caBundle?: string | undefined;
  verifySsl?: boolean | undefined;
  /** In seconds, where 0 is no limit. */
  cliConnectTimeout?: number | undefined;
  cliReadTimeout?: number | undefined;
}

const UNKNOWN_AUTHORITY = [
  "DEPTH_ZERO_SELF_SIGNED_CERT",
  "SELF_SIGNED_CERT_IN_CHAIN",
  "UNABLE_TO_GET_ISSUER_CERT",
  "UNABLE_TO_GET_ISSUER_CERT_LOCALLY",
  "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
];

const PEM = /-----BEGIN ((?:TRUSTED )?CERTIFICATE)-----([^-]+)-----END \1-----/g;

/**
 * Parses the bundle here, because Node silently skips certificates that it cannot read, and then trusts no
 * host.
 */
async function readCertificates(file: string): Promise<string[]> {
  try {
    const text = await readTextFile(file);
    if (text === null) throw usageError("It does not exist.");
    const certificates = [...text.matchAll(PEM)].map(([, , body = ""]) =>
      new X509Certificate(Buffer.from(body, "base64")).toString(),
    );
    if (certificates.length === 0) throw usageError("It holds no certificate in PEM form.");
    return certificates;
  } catch (error) {
    throw usageError(`The CA bundle ${file} cannot be used. ${messageOf(error)}`);
  }
}

async function routeTo(
  url: URL,
  flags: NetworkFlags,
  { environment, profile, signal }: Settings,
): Promise<Route> {
  const proxy = proxyFor(url, environment);
  const bundle = firstOf(
    flags.caBundle,
    environment.AWS_CA_BUNDLE,
    profile.get("ca_bundle"),
    environment.REQUESTS_CA_BUNDLE,
  );
  const verifies = flags.verifySsl !== false && [url, proxy].some((hop) => hop?.protocol === "https:");
  const tls = {
    ...(flags.verifySsl === false && { rejectUnauthorized: false }),
    ...(bundle && verifies && { ca: await readCertificates(expandHome(bundle, environment)) }),
  };
  const route = { tls, connectSeconds: flags.cliConnectTimeout, silenceSeconds: flags.cliReadTimeout };
  if (!proxy) return route;
  if (url.protocol === "http:") return { ...route, forwarder: proxy };
  const { HttpsProxyAgent } = await import("https-proxy-agent");
  const tunnel = new HttpsProxyAgent(proxy, { ...tls, keepAlive: true, signal });
  const host = bareHost(url.hostname);
  if (!isIP(host)) return { ...route, tunnel };
  // For an IP address, the agent would check the certificate against the proxy's name.
  return {
    ...route,
    tunnel,
    tls: { ...tls, checkServerIdentity: (_, seen) => checkServerIdentity(host, seen) },
  };
}

/** The settings for a host are read at its first request, so a bad one fails only a command that needs it. */
export function transportFor(flags: NetworkFlags, settings: Settings): Transport {
  const routes = new Map<string, Promise<Route>>();
  const transport: Transport = async (request) => {
    const url = new URL(request.url);
    const planned = routes.get(url.origin) ?? routeTo(url, flags, settings);
    routes.set(url.origin, planned);
    // The client retries any other error as a network failure.
    const route = await planned.catch((cause: unknown) => {
      throw new VarveClientError("InvalidConfiguration", messageOf(cause), { cause });
    });
    return sendOverHttp(request, route).catch((cause: unknown) => {
      if (!failedWith(cause, ...UNKNOWN_AUTHORITY)) throw cause;
      const advice = "To trust its authority, pass --ca-bundle or set AWS_CA_BUNDLE.";
      throw new VarveClientError(
        "UntrustedCertificate",
        `${url.origin} is not trusted: ${messageOf(cause)}. ${advice}`,
        { cause },
      );
    });
  };
  return Object.assign(transport, { keepsEncoding: true });
}
