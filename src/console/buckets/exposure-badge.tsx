import type { VNode } from "preact";
import { EXPOSURE_LABELS, type Exposure } from "../../contract/public.ts";
import { Badge, type Tone } from "../ui/feedback.tsx";

const TONES: Record<Exposure, Tone> = { write: "bad", read: "warn", "signed-in": "neutral" };

export function ExposureBadge({ exposure }: { exposure: Exposure | null | undefined }): VNode | null {
  return exposure ? <Badge tone={TONES[exposure]}>{EXPOSURE_LABELS[exposure]}</Badge> : null;
}
