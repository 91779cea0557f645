// Temporary credentials, by AWS's STS protocol.

import type { XmlElement } from "@rgrove/parse-xml";
import { childrenOf, textOf } from "../contract/xml.ts";
import type { Client } from "./client.ts";
import { utf8 } from "./encoding.ts";
import { type Cancellable, sendForXml, unexpectedAnswer } from "./request.ts";

export interface SessionOptions extends Cancellable {
  /** Such as `arn:aws:iam::000000000000:role/ci`. Left out, the session has the caller's own rights. */
  roleArn?: string | undefined;
  /** A token from the role's issuer. With one, the client needs no credentials. */
  webIdentityToken?: string | undefined;
  /** For the audit log. */
  sessionName?: string | undefined;
  /** From 900 to the role's limit. Default: an hour, if the role allows it. */
  seconds?: number | undefined;
  /** A policy in AWS's JSON. The session may do only what this allows too. */
  policy?: object | undefined;
}

/** They can be a client's `credentials`. */
export interface TemporaryCredentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken: string;
  expiration: Date;
}

function readCredentials(client: Client, root: XmlElement, action: string): TemporaryCredentials {
  const [found] = childrenOf(childrenOf(root, `${action}Result`)[0], "Credentials");
  const field = (name: string): string => {
    const text = textOf(found, name);
    if (!text) throw unexpectedAnswer(client, "STS's XML");
    return text;
  };
  return {
    accessKeyId: field("AccessKeyId"),
    secretAccessKey: field("SecretAccessKey"),
    sessionToken: field("SessionToken"),
    expiration: new Date(field("Expiration")),
  };
}

/** Trades a web identity token, or else the client's own key, for temporary credentials. */
export async function assumeRole(client: Client, options: SessionOptions): Promise<TemporaryCredentials> {
  const { roleArn, webIdentityToken, sessionName, seconds, policy, signal } = options;
  const action = webIdentityToken === undefined ? "AssumeRole" : "AssumeRoleWithWebIdentity";
  const parameters = Object.entries({
    Action: action,
    Version: "2011-06-15",
    RoleArn: roleArn,
    RoleSessionName: sessionName,
    DurationSeconds: seconds?.toString(),
    Policy: policy && JSON.stringify(policy),
    WebIdentityToken: webIdentityToken,
  }).filter((entry): entry is [string, string] => entry[1] !== undefined);
  const { root } = await sendForXml(client, {
    method: "POST",
    path: "/",
    service: "sts",
    headers: { "content-type": "application/x-www-form-urlencoded" },
    body: utf8(String(new URLSearchParams(parameters))),
    signal,
  });
  return readCredentials(client, root, action);
}
