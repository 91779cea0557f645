// The ways of signing in that AWS's own packages carry out. They are slow to load, so this module is imported
// only when a setting asks for one. Each gets its settings spelled out, and none is AWS's default chain, which
// would end at the instance metadata service.

import { Readable } from "node:stream";
import * as aws from "@aws-sdk/credential-providers";
import { utf8 } from "../../client/encoding.ts";
import type { Transport } from "../../client/index.ts";
import { readTextFile } from "../../local/files.ts";
import { usageError } from "../arguments.ts";
import type { Terminal } from "../context.ts";
import { expandHome, profileFiles } from "./profiles.ts";
import type { Expiring } from "./renewal.ts";

// On Node 20 the SDK would print a notice about its own future versions with every command.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

export interface ProviderContext {
  terminal: Terminal;
  transport: Transport;
  region: string;
  /** Undefined for AWS's own. */
  stsEndpoint: string | undefined;
}

export interface Role {
  arn: string;
  sessionName: string;
  seconds: number | undefined;
}

interface SdkRequest {
  method: string;
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  query?: Record<string, string>;
  headers: Record<string, string>;
  body?: string | Uint8Array;
}

interface SdkConfig {
  requestHandler: { handle(request: SdkRequest): Promise<{ response: object }> };
  defaultsMode: "standard";
  ignoreConfiguredEndpointUrls: boolean;
}

/** Sends the SDK's requests through Varve's transport, so that proxies and certificates apply to them too. */
function sdkConfig({ transport, terminal }: ProviderContext): SdkConfig {
  async function handle(request: SdkRequest): Promise<{ response: object }> {
    const { method, protocol, hostname, port, path, query, headers, body } = request;
    const search = String(new URLSearchParams(query)).replaceAll("+", "%20");
    const answer = await transport({
      method,
      url: new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}${path}${search && `?${search}`}`).href,
      headers,
      body: typeof body === "string" ? utf8(body) : body && new Uint8Array(body),
      signal: terminal.signal,
    });
    const bytes = Buffer.from(await answer.arrayBuffer());
    return {
      response: {
        statusCode: answer.status,
        headers: Object.fromEntries(answer.headers),
        body: Readable.from([bytes]),
      },
    };
  }
  // The mode "auto" would ask instance metadata for the region, and AWS_ENDPOINT_URL names Varve.
  return { requestHandler: { handle }, defaultsMode: "standard", ignoreConfiguredEndpointUrls: true };
}

function stsConfig(context: ProviderContext): SdkConfig & { region: string; endpoint: string | undefined } {
  return { ...sdkConfig(context), region: context.region, endpoint: context.stsEndpoint };
}

export function assumeRole(
  context: ProviderContext,
  role: Role,
  source: Expiring,
  proof: { ExternalId: string | undefined; SerialNumber: string | undefined; code: string | undefined },
): Promise<Expiring> {
  const { code, ...params } = proof;
  return aws.fromTemporaryCredentials({
    masterCredentials: { ...source },
    params: {
      RoleArn: role.arn,
      RoleSessionName: role.sessionName,
      DurationSeconds: role.seconds,
      ...params,
    },
    mfaCodeProvider: async () => code ?? "",
    clientConfig: stsConfig(context),
  })();
}

/** The file is read each time, since whatever issues the token replaces it before it expires. */
export async function withWebIdentity(
  context: ProviderContext,
  role: Role,
  tokenFile: string,
): Promise<Expiring> {
  const token = (await readTextFile(expandHome(tokenFile, context.terminal.environment)))?.trim();
  if (!token) throw usageError(`The token file ${tokenFile} is missing or empty.`);
  return aws.fromWebToken({
    roleArn: role.arn,
    roleSessionName: role.sessionName,
    durationSeconds: role.seconds,
    webIdentityToken: token,
    clientConfig: stsConfig(context),
  })();
}

/** Uses the session that `aws sso login` or `aws login` left behind. */
export function fromSession(
  context: ProviderContext,
  kind: "sso" | "login",
  profile: string,
): Promise<Expiring> {
  const { environment } = context.terminal;
  const { config, credentials } = profileFiles(environment);
  const ownEndpoint = environment[kind === "sso" ? "AWS_ENDPOINT_URL_SSO" : "AWS_ENDPOINT_URL_SIGNIN"];
  const clientConfig = { ...sdkConfig(context), ignoreConfiguredEndpointUrls: !ownEndpoint };
  const provider = kind === "sso" ? aws.fromSSO : aws.fromLoginCredentials;
  return provider({ profile, configFilepath: config, filepath: credentials, clientConfig })();
}

export function fromContainer({ terminal: { environment } }: ProviderContext): Promise<Expiring> {
  return aws.fromHttp({
    awsContainerCredentialsRelativeUri: environment.AWS_CONTAINER_CREDENTIALS_RELATIVE_URI,
    awsContainerCredentialsFullUri: environment.AWS_CONTAINER_CREDENTIALS_FULL_URI,
    awsContainerAuthorizationToken: environment.AWS_CONTAINER_AUTHORIZATION_TOKEN,
    awsContainerAuthorizationTokenFile: environment.AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE,
  })();
}

export function fromInstance(): Promise<Expiring> {
  return aws.fromInstanceMetadata({ maxRetries: 2 })();
}
