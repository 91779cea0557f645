// Finds the endpoint and the credentials. There is no default host: keys go only where the user said.

import { type Client, type Credentials, createClient } from "../../client/index.ts";
import { DataFolder, type Environment } from "../../local/data-folder.ts";
import { usageError } from "../arguments.ts";
import { type Profile, readProfile } from "./profiles.ts";
import { nodeTransport } from "./transport.ts";

export interface ConnectionFlags {
  endpointUrl?: string | undefined;
  profile?: string | undefined;
  region?: string | undefined;
  accessKeyId?: string | undefined;
  secretAccessKey?: string | undefined;
  signRequest?: boolean | undefined;
}

interface Surroundings {
  environment: Environment;
  signal: AbortSignal;
}

const NO_ENDPOINT =
  "No endpoint is set. Pass --endpoint-url, set AWS_ENDPOINT_URL, put endpoint_url in an AWS profile, " +
  'or run "varve serve" in this folder.';
const NO_CREDENTIALS =
  "No credentials are set. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, pass --profile, or pass --no-sign-request.";
const INDIRECT_SIGN_IN = ["role_arn", "sso_session", "sso_start_url", "credential_process"];

function firstOf(...values: (string | undefined)[]): string | undefined {
  return values.map((value) => value?.trim()).find(Boolean);
}

/** `names` are what the user calls the key, its secret and its token. Half a pair is a mistake. */
function keyPair(names: string[], read: (name: string) => string | undefined): Credentials | undefined {
  const [accessKeyId, secretAccessKey, sessionToken] = names.map((name) => firstOf(read(name)));
  if (!accessKeyId && !secretAccessKey) return undefined;
  if (!accessKeyId || !secretAccessKey) throw usageError(`${names[0]} and ${names[1]} must be set together.`);
  if (/[^\x21-\x7e]/.test(accessKeyId))
    throw usageError(`${names[0]} holds a space or a character outside ASCII.`);
  return { accessKeyId, secretAccessKey, sessionToken };
}

function profileKeys(profile: Profile): Credentials | undefined {
  const keys = keyPair(["aws_access_key_id", "aws_secret_access_key", "aws_session_token"], (name) =>
    profile.get(name),
  );
  const indirect = INDIRECT_SIGN_IN.find((name) => profile.has(name));
  if (keys || !indirect) return keys;
  throw usageError(
    `The profile signs in through ${indirect}. Get keys for it with "aws configure export-credentials".`,
  );
}

async function namedProfile(environment: Environment, name: string | undefined): Promise<Profile> {
  const profile = name ? await readProfile(environment, name) : new Map();
  if (!profile) throw usageError(`There is no AWS profile named "${name}".`);
  return profile;
}

function endpointOf(profile: Profile): string | undefined {
  return firstOf(profile.get("s3.endpoint_url"), profile.get("endpoint_url"));
}

export async function connect(
  flags: ConnectionFlags,
  { environment, signal }: Surroundings,
): Promise<Client> {
  const profileName = firstOf(flags.profile, environment.AWS_PROFILE, environment.AWS_DEFAULT_PROFILE);
  const profile = profileName
    ? await namedProfile(environment, profileName)
    : ((await readProfile(environment, "default")) ?? new Map());

  const local = new DataFolder(environment);
  // Another user's data folder cannot be read, and is not ours to use.
  const localUrl = await local.runningServer().catch(() => null);
  const ofProfile = endpointOf(profile);
  const endpoint = firstOf(
    flags.endpointUrl,
    flags.profile && ofProfile,
    environment.AWS_ENDPOINT_URL_S3,
    environment.AWS_ENDPOINT_URL,
    ofProfile,
    localUrl ?? undefined,
  );
  if (!endpoint) throw usageError(NO_ENDPOINT);

  async function findCredentials(): Promise<Credentials> {
    const flagged: Environment = {
      "--access-key-id": flags.accessKeyId,
      "--secret-access-key": flags.secretAccessKey,
    };
    const root = endpoint === localUrl && !profileName ? await local.settings() : {};
    const credentials =
      keyPair(Object.keys(flagged), (name) => flagged[name]) ??
      (flags.profile ? profileKeys(profile) : undefined) ??
      keyPair(
        ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"],
        (name) => environment[name],
      ) ??
      keyPair(["VARVE_ACCESS_KEY_ID", "VARVE_SECRET_ACCESS_KEY"], (name) => root[name]) ??
      profileKeys(profile);
    if (!credentials) throw usageError(NO_CREDENTIALS);
    return credentials;
  }

  return createClient({
    endpoint,
    credentials: flags.signRequest === false ? undefined : await findCredentials(),
    region: firstOf(
      flags.region,
      environment.AWS_REGION,
      environment.AWS_DEFAULT_REGION,
      profile.get("region"),
    ),
    transport: nodeTransport,
    signal,
  });
}

export interface SourceFlags {
  sourceEndpointUrl?: string;
  sourceProfile?: string;
  sourceRegion?: string;
  sourceSignRequest: boolean;
}

/** The second server of a migration, or null if none is named. Varve's own keys are never offered to it. */
export async function connectToSource(
  flags: SourceFlags,
  { environment, signal }: Surroundings,
): Promise<Client | null> {
  if (!flags.sourceEndpointUrl && !flags.sourceProfile) return null;
  const profile = await namedProfile(environment, flags.sourceProfile);
  const endpoint = firstOf(flags.sourceEndpointUrl, endpointOf(profile));
  if (!endpoint) throw usageError("The source profile has no endpoint_url. Pass --source-endpoint-url.");
  const variables = ["SOURCE_ACCESS_KEY_ID", "SOURCE_SECRET_ACCESS_KEY", "SOURCE_SESSION_TOKEN"];
  const credentials = flags.sourceSignRequest
    ? (profileKeys(profile) ?? keyPair(variables, (name) => environment[name]))
    : undefined;
  if (flags.sourceSignRequest && !credentials) {
    throw usageError(
      `The source has no credentials. Pass --source-profile, set ${variables[0]} and ${variables[1]}, or pass --no-source-sign-request.`,
    );
  }
  const regionInHost = /\bs3[.-]([a-z]{2}(?:-[a-z]+){1,2}-\d)\./.exec(endpoint)?.[1];
  const region = firstOf(flags.sourceRegion, regionInHost, profile.get("region"));
  return createClient({ endpoint, credentials, region, transport: nodeTransport, signal });
}
