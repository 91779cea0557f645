// Finds the endpoint and the credentials. There is no default host: keys go only where the user said.

import { type Client, createClient } from "../../client/index.ts";
import { DataFolder, type Environment } from "../../local/data-folder.ts";
import { usageError } from "../arguments.ts";
import type { Terminal } from "../context.ts";
import type { ProviderContext } from "./aws-providers.ts";
import {
  containerCredentials,
  environmentKeys,
  environmentWebIdentity,
  fixed,
  profileCredentials,
  withEnvironmentToken,
} from "./credentials.ts";
import { type NetworkFlags, transportFor } from "./network.ts";
import { namedProfile, type Profile, readProfile } from "./profiles.ts";
import { type Provider, renewing } from "./renewal.ts";
import { firstOf, isTrue, keyPair, positiveNumber, profileEndpoint } from "./settings.ts";

export interface ConnectionFlags extends NetworkFlags {
  endpointUrl?: string | undefined;
  profile?: string | undefined;
  region?: string | undefined;
  accessKeyId?: string | undefined;
  secretAccessKey?: string | undefined;
  signRequest?: boolean | undefined;
}

interface Destination {
  endpoint: string;
  region: string | undefined;
  profile: Profile;
  /** An endpoint that is set for STS alone. */
  stsEndpoint: string | undefined;
  /** Null to send no credentials. */
  findCredentials: ((context: ProviderContext) => Promise<Provider>) | null;
}

const NO_ENDPOINT =
  "No endpoint is set. Pass --endpoint-url, set AWS_ENDPOINT_URL, put endpoint_url in an AWS profile, " +
  'or run "varve serve" in this folder.';
const NO_CREDENTIALS =
  "No credentials are set. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, pass --profile, or pass --no-sign-request.";

/**
 * STS is expected at the S3 endpoint itself. For AWS this is undefined, so that the SDK uses AWS's STS host.
 */
function defaultStsEndpoint(endpoint: string): string | undefined {
  return /\.(amazonaws\.com(\.cn)?|api\.aws)$/.test(new URL(endpoint).hostname) ? undefined : endpoint;
}

async function open(destination: Destination, flags: NetworkFlags, terminal: Terminal): Promise<Client> {
  const { endpoint, region, profile, findCredentials } = destination;
  const { environment, signal } = terminal;
  const transport = transportFor(flags, { environment, profile, signal });
  const attempts = positiveNumber(
    "AWS_MAX_ATTEMPTS or max_attempts",
    firstOf(environment.AWS_MAX_ATTEMPTS, profile.get("max_attempts")),
  );
  const client = createClient({ endpoint, region, transport, signal, retries: attempts && attempts - 1 });
  if (!findCredentials) return client;
  const stsEndpoint = destination.stsEndpoint ?? defaultStsEndpoint(client.endpoint);
  const provider = renewing(
    await findCredentials({ terminal, transport, region: client.region, stsEndpoint }),
  );
  return { ...client, credentials: await provider(), credentialProvider: provider };
}

/**
 * The client that the flags, the environment and the AWS profile describe. The `??` chain below is the order
 * of credentials.
 */
export async function connect(flags: ConnectionFlags, terminal: Terminal): Promise<Client> {
  const { environment } = terminal;
  const profileName = firstOf(flags.profile, environment.AWS_PROFILE, environment.AWS_DEFAULT_PROFILE);
  const profile: Profile = profileName
    ? await namedProfile(environment, profileName)
    : ((await readProfile(environment, "default")) ?? new Map());
  const configured = (...endpoints: (string | undefined)[]): string | undefined =>
    isTrue(environment.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? profile.get("ignore_configured_endpoint_urls"))
      ? undefined
      : firstOf(...endpoints);

  const local = new DataFolder(environment);
  // Another user's data folder cannot be read, and is not ours to use.
  const localUrl = await local.runningServer().catch(() => null);
  const ofProfile = profileEndpoint(profile);
  const endpoint = firstOf(
    flags.endpointUrl,
    configured(
      flags.profile && ofProfile,
      environment.AWS_ENDPOINT_URL_S3,
      environment.AWS_ENDPOINT_URL,
      ofProfile,
    ),
    localUrl ?? undefined,
  );
  if (!endpoint) throw usageError(NO_ENDPOINT);

  async function findCredentials(context: ProviderContext): Promise<Provider> {
    const flagged: Environment = {
      "--access-key-id": flags.accessKeyId,
      "--secret-access-key": flags.secretAccessKey,
    };
    const root = endpoint === localUrl && !profileName ? await local.settings() : {};
    const fromProfile = (): Promise<Provider | undefined> =>
      profileCredentials(
        context,
        profileName ?? "default",
        flags.profile ? profile : withEnvironmentToken(profile, environment),
      );
    const provider =
      fixed(keyPair(Object.keys(flagged), (name) => flagged[name])) ??
      (flags.profile ? await fromProfile() : undefined) ??
      environmentKeys(environment) ??
      fixed(keyPair(["VARVE_ACCESS_KEY_ID", "VARVE_SECRET_ACCESS_KEY"], (name) => root[name])) ??
      (await fromProfile()) ??
      environmentWebIdentity(context) ??
      containerCredentials(context);
    if (!provider) throw usageError(NO_CREDENTIALS);
    return provider;
  }

  const destination = {
    endpoint,
    profile,
    region: firstOf(
      flags.region,
      environment.AWS_REGION,
      environment.AWS_DEFAULT_REGION,
      profile.get("region"),
    ),
    stsEndpoint: configured(environment.AWS_ENDPOINT_URL_STS, profile.get("sts.endpoint_url")),
    findCredentials: flags.signRequest === false ? null : findCredentials,
  };
  return open(destination, flags, terminal);
}

export interface SourceFlags {
  sourceEndpointUrl?: string;
  sourceProfile?: string;
  sourceRegion?: string;
  sourceSignRequest: boolean;
}

const SOURCE_VARIABLES = ["SOURCE_ACCESS_KEY_ID", "SOURCE_SECRET_ACCESS_KEY", "SOURCE_SESSION_TOKEN"];
const NO_SOURCE_CREDENTIALS = `The source has no credentials. Pass --source-profile, set ${SOURCE_VARIABLES[0]} and ${SOURCE_VARIABLES[1]}, or pass --no-source-sign-request.`;

/** The source server of a migration, or null if none is named. The keys for Varve are never sent to it. */
export async function connectToSource(
  flags: SourceFlags & NetworkFlags,
  terminal: Terminal,
): Promise<Client | null> {
  if (!flags.sourceEndpointUrl && !flags.sourceProfile) return null;
  const { environment } = terminal;
  const name = flags.sourceProfile;
  const profile: Profile = name ? await namedProfile(environment, name) : new Map();
  const endpoint = firstOf(flags.sourceEndpointUrl, profileEndpoint(profile));
  if (!endpoint) throw usageError("The source profile has no endpoint_url. Pass --source-endpoint-url.");

  async function findCredentials(context: ProviderContext): Promise<Provider> {
    const provider =
      (name ? await profileCredentials(context, name, profile) : undefined) ??
      fixed(keyPair(SOURCE_VARIABLES, (variable) => environment[variable]));
    if (!provider) throw usageError(NO_SOURCE_CREDENTIALS);
    return provider;
  }

  const regionInHost = /\bs3[.-]([a-z]{2}(?:-[a-z]+){1,2}-\d)\./.exec(endpoint)?.[1];
  const destination = {
    endpoint,
    profile,
    region: firstOf(flags.sourceRegion, regionInHost, profile.get("region")),
    stsEndpoint: firstOf(profile.get("sts.endpoint_url")),
    findCredentials: flags.sourceSignRequest ? findCredentials : null,
  };
  return open(destination, flags, terminal);
}
