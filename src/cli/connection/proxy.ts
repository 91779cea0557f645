// Which proxy a request goes through, by the variables that the AWS CLI and curl read.

import { BlockList, isIP } from "node:net";
import type { Environment } from "../../local/data-folder.ts";
import { usageError } from "../arguments.ts";
import { firstOf } from "./settings.ts";

/** The lower-case name wins, even when it is set to nothing. */
function variable(environment: Environment, name: string): string | undefined {
  return firstOf(environment[name] ?? environment[name.toUpperCase()]);
}

export function bareHost(host: string): string {
  return host.replace(/^\[|\]$|\.$/g, "");
}

function isOnThisMachine({ hostname }: URL): boolean {
  return /^(127(\.\d+){3}|\[::1\]|(.+\.)?localhost)$/.test(hostname);
}

function isInRange(host: string, range: string): boolean {
  const [, network = "", bits] = /^(.+)\/(\d+)$/.exec(range) ?? [];
  const version = isIP(host);
  if (version === 0 || isIP(network) !== version || Number(bits) > (version === 4 ? 32 : 128)) return false;
  const [list, family] = [new BlockList(), version === 4 ? "ipv4" : "ipv6"] as const;
  list.addSubnet(network, Number(bits), family);
  return list.check(host, family);
}

/** An entry of NO_PROXY is `*`, a range of addresses, or a host with its subdomains and perhaps a port. */
function exempts(entry: string, url: URL): boolean {
  const host = bareHost(url.hostname);
  if (entry === "*" || isInRange(host, entry)) return true;
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port !== undefined && port !== (url.port || (url.protocol === "https:" ? "443" : "80"))) return false;
  const domain = bareHost(name).replace(/^\*?\./, "");
  return host === domain || host.endsWith(`.${domain}`);
}

/** Null for a direct connection. */
export function proxyFor(url: URL, environment: Environment): URL | null {
  const name = `${url.protocol.slice(0, -1)}_proxy`;
  const setting = variable(environment, name);
  const exempt =
    variable(environment, "no_proxy")
      ?.toLowerCase()
      .split(/[\s,]+/) ?? [];
  if (!setting || exempt.some((entry) => entry !== "" && exempts(entry, url))) return null;
  const text = setting.includes("://") ? setting : `http://${setting}`;
  const proxy = URL.canParse(text) && /^https?:/i.test(text) ? new URL(text) : null;
  // A proxy on another machine cannot reach a server on this one.
  if (isOnThisMachine(url) && !(proxy && isOnThisMachine(proxy))) return null;
  // The value is left out of the message: it may hold a password.
  if (!proxy) throw usageError(`${name.toUpperCase()} must be a URL that starts with http:// or https://.`);
  return proxy;
}
