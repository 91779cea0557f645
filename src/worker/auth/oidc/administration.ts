// What the admin API needs of providers, mapping rules and identities: exporting and importing them, and resealing
// client secrets when the master key is rotated.

import type { SignInConfiguration } from "../../../contract/sign-in.ts";
import { type MasterKeys, resealed, type SealedSecret } from "../../access/sealing.ts";
import { combine, mapQuery, type Query, type Sql, type Step, sql } from "../../core/database.ts";
import { exportedIdentitiesQuery, importIdentitiesSteps } from "./identities.ts";
import { providersQuery, saveProviderSteps, secretBinding, settingsOf } from "./providers.ts";
import { replaceRulesSteps, rulesQuery } from "./rules.ts";

export function signInConfigurationQuery(): Query<SignInConfiguration> {
  return combine({
    providers: mapQuery(providersQuery(), (providers) => providers.map(settingsOf)),
    mapping_rules: rulesQuery(),
    identities: exportedIdentitiesQuery(),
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
    ...importIdentitiesSteps(identities),
  ];
}

export function providerSecretsQuery(): Query<SealedSecret[]> {
  return mapQuery(providersQuery(), (providers) =>
    providers.flatMap(({ id, sealed_secret: sealed }) =>
      sealed ? { boundTo: secretBinding(id), sealed } : [],
    ),
  );
}

/** A secret that was replaced meanwhile is left alone. */
export function resealProviderStep(keys: MasterKeys, secret: SealedSecret): Sql {
  return sql`UPDATE providers SET sealed_secret = ${resealed(keys, secret)} WHERE sealed_secret = ${secret.sealed}`;
}
