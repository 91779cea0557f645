// Which way of signing in a profile or the environment asks for. Each function gives a provider, or undefined
// if nothing of its kind is set. Mistakes in the settings are found before anything is run or sent.

import { createInterface } from "node:readline";
import { type Credentials, isClientError, VarveClientError } from "../../client/index.ts";
import type { Environment } from "../../local/data-folder.ts";
import { hasCode, messageOf } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import type { Terminal } from "../context.ts";
import { printable } from "../output/format.ts";
import type * as AwsProviders from "./aws-providers.ts";
import { namedProfile, type Profile } from "./profiles.ts";
import type { Expiring, Provider } from "./renewal.ts";
import { firstOf, isTrue, keyPair, positiveNumber } from "./settings.ts";

type ProviderContext = AwsProviders.ProviderContext;

export function fixed(credentials: Credentials | undefined): Provider | undefined {
  return credentials && (async () => credentials);
}

/** Wraps a provider, so that its errors name the setting that asked for it. */
function withSettingInErrors(setting: string, provider: Provider): Provider {
  return async () => {
    try {
      const credentials = await provider();
      if (Number(credentials.expiration) <= Date.now()) throw new Error("They have already expired.");
      return credentials;
    } catch (cause) {
      if (hasCode(cause, "InvalidArgument") || isClientError(cause, "InvalidConfiguration")) throw cause;
      throw new VarveClientError(
        "CredentialsUnavailable",
        `No credentials came from ${setting}. ${messageOf(cause)}`,
        { cause },
      );
    }
  };
}

function throughAws(setting: string, ask: (providers: typeof AwsProviders) => Promise<Expiring>): Provider {
  return withSettingInErrors(setting, async () => ask(await import("./aws-providers.ts")));
}

export function environmentKeys(environment: Environment): Provider | undefined {
  const names = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN"];
  return fixed(keyPair(names, (name) => environment[name]));
}

function profileKeys(profile: Profile): Provider | undefined {
  const names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token", "aws_security_token"];
  return fixed(keyPair(names, (name) => profile.get(name)));
}

function roleOf(arn: string, sessionName: string | undefined, seconds?: string): AwsProviders.Role {
  return {
    arn,
    sessionName: firstOf(sessionName) ?? `varve-${Date.now()}`,
    seconds: positiveNumber("duration_seconds", firstOf(seconds)),
  };
}

export function environmentWebIdentity(context: ProviderContext): Provider | undefined {
  const { AWS_WEB_IDENTITY_TOKEN_FILE, AWS_ROLE_ARN, AWS_ROLE_SESSION_NAME } = context.terminal.environment;
  const [tokenFile, arn] = [firstOf(AWS_WEB_IDENTITY_TOKEN_FILE), firstOf(AWS_ROLE_ARN)];
  if (!tokenFile) return undefined;
  if (!arn) throw usageError("AWS_WEB_IDENTITY_TOKEN_FILE needs AWS_ROLE_ARN.");
  return throughAws(`the role ${arn}`, (aws) =>
    aws.withWebIdentity(context, roleOf(arn, AWS_ROLE_SESSION_NAME), tokenFile),
  );
}

/**
 * Adds AWS_WEB_IDENTITY_TOKEN_FILE to a profile that has no keys. Anyone who receives that token can sign in
 * with it, so this is not used for a profile named by a flag, which may point at any host.
 */
export function withEnvironmentToken(profile: Profile, environment: Environment): Profile {
  const tokenFile = environment.AWS_WEB_IDENTITY_TOKEN_FILE;
  return tokenFile && !profileKeys(profile)
    ? new Map([["web_identity_token_file", tokenFile], ...profile])
    : profile;
}

export function containerCredentials(context: ProviderContext): Provider | undefined {
  const { AWS_CONTAINER_CREDENTIALS_RELATIVE_URI, AWS_CONTAINER_CREDENTIALS_FULL_URI } =
    context.terminal.environment;
  if (!firstOf(AWS_CONTAINER_CREDENTIALS_RELATIVE_URI, AWS_CONTAINER_CREDENTIALS_FULL_URI)) return undefined;
  return throughAws("the container's endpoint", (aws) => aws.fromContainer(context));
}

/** The only way to the instance metadata service. */
function credentialSource(context: ProviderContext, source: string): Provider {
  const { environment } = context.terminal;
  const refuse = (reason: string): never => {
    throw usageError(`credential_source is ${source}, but ${reason}.`);
  };
  switch (source.toLowerCase()) {
    case "environment":
      return environmentKeys(environment) ?? refuse("AWS_ACCESS_KEY_ID is not set");
    case "ecscontainer":
      return containerCredentials(context) ?? refuse("no AWS_CONTAINER_CREDENTIALS_* variable is set");
    case "ec2instancemetadata":
      if (isTrue(environment.AWS_EC2_METADATA_DISABLED)) refuse("AWS_EC2_METADATA_DISABLED is set");
      return throughAws("instance metadata", (aws) => aws.fromInstance());
    default:
      return refuse("must be Environment, EcsContainer or Ec2InstanceMetadata");
  }
}

async function askForCode({ stdin, stderr, signal }: Terminal, device: string): Promise<string> {
  if (!stdin.isTTY) throw usageError("mfa_serial needs a terminal to ask for the code.");
  stderr.write(`MFA code for ${printable(device)}: `);
  for await (const line of createInterface({ input: stdin, signal })) return line.trim();
  throw usageError("No MFA code was given.");
}

/** As in the AWS CLI, a source profile's own keys come before its role, so a profile can be its own source. */
async function sourceProfile(context: ProviderContext, name: string, visited: string[]): Promise<Provider> {
  const profile = await namedProfile(context.terminal.environment, name);
  const keys = profileKeys(profile);
  if (keys) return keys;
  if (visited.includes(name))
    throw usageError(`source_profile goes in a circle: ${[...visited, name].join(", ")}.`);
  const provider = await profileCredentials(context, name, profile, visited);
  if (!provider) throw usageError(`The source profile "${name}" has no credentials.`);
  return provider;
}

export async function profileCredentials(
  context: ProviderContext,
  name: string,
  profile: Profile,
  visited: string[] = [],
): Promise<Provider | undefined> {
  const { terminal } = context;
  const get = (setting: string): string | undefined => firstOf(profile.get(setting));
  const [arn, sourceName, sourceKind] = [get("role_arn"), get("source_profile"), get("credential_source")];
  if (sourceName && sourceKind)
    throw usageError(`The profile "${name}" has both source_profile and credential_source.`);

  // 1. A role, assumed with other credentials or with a token.
  if (arn) {
    const role = roleOf(arn, get("role_session_name"), get("duration_seconds"));
    const source = sourceName
      ? await sourceProfile(context, sourceName, [...visited, name])
      : sourceKind && credentialSource(context, sourceKind);
    const [device, tokenFile] = [get("mfa_serial"), get("web_identity_token_file")];
    if (source) {
      return throughAws(`the role ${arn}`, async (aws) =>
        aws.assumeRole(context, role, await source(), {
          ExternalId: get("external_id"),
          SerialNumber: device,
          code: device && (await askForCode(terminal, device)),
        }),
      );
    }
    if (tokenFile)
      return throughAws(`the role ${arn}`, (aws) => aws.withWebIdentity(context, role, tokenFile));
  }

  // 2. The profile's own keys, or what fetches them.
  const [keys, command] = [profileKeys(profile), get("credential_process")];
  if (keys) return keys;
  if (get("sso_account_id") || (!command && (get("sso_session") || get("sso_start_url"))))
    return throughAws("single sign-on", (aws) => aws.fromSession(context, "sso", name));
  if (get("login_session"))
    return throughAws('"aws login"', (aws) => aws.fromSession(context, "login", name));
  if (command)
    return withSettingInErrors("credential_process", async () =>
      (await import("./credential-process.ts")).fromProcess(command, terminal),
    );
  if (arn) throw usageError("role_arn needs source_profile, credential_source or web_identity_token_file.");
  return sourceKind ? credentialSource(context, sourceKind) : undefined;
}
