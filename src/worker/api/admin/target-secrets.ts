// Takes the secret out of what an admin has given for a target, and seals it.

import type { TargetSettings } from "../../../contract/targets.ts";
import { VarveError } from "../../../shared/errors.ts";
import { sealSecret } from "../../access/index.ts";
import type { MasterKeys } from "../../access/sealing.ts";
import { targetBinding } from "../../access/targets.ts";
import { checkOutboundUrl } from "../../core/outbound.ts";
import { isSlack, type Target } from "../../store/targets/records.ts";

export type SettingsWithSecret = TargetSettings & {
  secret?: string | undefined;
  secret_access_key?: string | undefined;
};

const HIDDEN_PATH = "/…";

/**
 * The target with the given settings. Without a new secret, it keeps the one it has. Anyone who knows a Slack
 * webhook's URL can post to it, so that URL is sealed as the secret, and the settings show only its origin.
 */
export function withSettings(
  keys: MasterKeys,
  target: Omit<Target, "settings">,
  given: SettingsWithSecret,
): Target {
  const { secret: signing, secret_access_key, ...settings } = given;
  const url = checkOutboundUrl(settings.url);
  if (settings.kind === "s3" && url.search) {
    throw new VarveError("InvalidArgument", "url: An S3 endpoint cannot have a query.");
  }
  let secret = signing ?? secret_access_key;
  if (isSlack(settings)) {
    if (secret)
      throw new VarveError("InvalidArgument", "secret: In Slack's format the URL is the only secret.");
    const shown = url.origin + HIDDEN_PATH;
    if (settings.url !== shown) secret = settings.url;
    settings.url = shown;
  }
  const sealedSecret = secret ? sealSecret(keys, secret, targetBinding(target.name)) : target.sealedSecret;
  return { ...target, settings, sealedSecret };
}
