// The share that providers have in export, import and the rotation of the master key.

import { openSecret, sealSecret } from "../../access/index.ts";
import { masterKeyId, requireMasterKey, sealedWith } from "../../access/sealing.ts";
import type { SignInConfiguration } from "../../contract/sign-in.ts";
import { combine, mapQuery, type Query, type Step, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { importLinksSteps, linksQuery } from "./identities.ts";
import { providersQuery, saveProviderSteps, secretBinding, settingsOf } from "./providers.ts";
import { replaceRulesSteps, rulesQuery } from "./rules.ts";

export function signInConfigurationQuery(): Query<SignInConfiguration> {
  return combine({
    providers: mapQuery(providersQuery(), (providers) => providers.map(settingsOf)),
    mapping_rules: rulesQuery(),
    identities: linksQuery(),
  });
}

/**
 * Adds or changes the providers that are named, keeping their secrets, and adds the identities that are missing.
 * Rules, if given, replace the list. The users must exist by now.
 */
export function importSignInSteps({ providers, mapping_rules, identities }: SignInConfiguration): Step[] {
  return [
    ...providers.flatMap(saveProviderSteps),
    ...(mapping_rules ? replaceRulesSteps(mapping_rules) : []),
    ...importLinksSteps(identities),
  ];
}

export function providerSecretsQuery(): Query<{ boundTo: string; sealed: string }[]> {
  return mapQuery(providersQuery(), (providers) =>
    providers.flatMap(({ id, sealed_secret: sealed }) =>
      sealed ? { boundTo: secretBinding(id), sealed } : [],
    ),
  );
}

/** Seals every client secret with the current master key. Answers how many were under another. */
export async function resealProviderSecrets({ db, settings }: Runtime): Promise<number> {
  const current = masterKeyId(requireMasterKey(settings));
  const steps = (await db.read(providerSecretsQuery()))
    .filter(({ sealed }) => sealedWith(sealed) !== current)
    .map(({ boundTo, sealed }) => {
      const resealed = sealSecret(settings, openSecret(settings, sealed, boundTo), boundTo);
      return sql`UPDATE providers SET sealed_secret = ${resealed} WHERE sealed_secret = ${sealed}`;
    });
  await db.write(steps);
  return steps.length;
}
