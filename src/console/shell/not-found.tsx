import type { VNode } from "preact";
import { link } from "../lib/router.ts";
import { LinkButton } from "../ui/button.tsx";
import { Empty } from "../ui/feedback.tsx";

export function NotFound({ what = "page" }: { what?: string }): VNode {
  return (
    <div class="sheet">
      <Empty
        icon="search"
        title={`No such ${what}`}
        action={<LinkButton href={link([])}>Go to the overview</LinkButton>}
      >
        It does not exist, or you do not have access to it.
      </Empty>
    </div>
  );
}
