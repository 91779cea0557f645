import type { VNode } from "preact";
import { useEffect, useErrorBoundary } from "preact/hooks";
import { Alarms } from "../integrity/alarms.tsx";
import { useFocusAfterNavigation } from "../lib/focus.ts";
import { usePlace } from "../lib/router.ts";
import { useSession } from "../session/session.ts";
import { closeDialog, DialogHost } from "../ui/dialog.tsx";
import { Failure, Notice } from "../ui/feedback.tsx";
import { UploadTray } from "../uploads/tray.tsx";
import { NotFound } from "./not-found.tsx";
import { SECTIONS } from "./sections.tsx";
import { Sidebar } from "./sidebar.tsx";

export function Shell(): VNode {
  const { admin, authenticated } = useSession();
  const { segments, query } = usePlace();
  const [first = "", ...rest] = segments;
  const sections = SECTIONS.filter(({ adminOnly }) => admin || !adminOnly);
  const section = sections.find(({ segment }) => segment === first);
  const [crash, recover] = useErrorBoundary();

  useEffect(recover, [segments.join("/")]);
  const main = useFocusAfterNavigation(`${segments.join("/")}?${query}`);

  useEffect(() => {
    addEventListener("popstate", closeDialog);
    return () => {
      removeEventListener("popstate", closeDialog);
      closeDialog();
    };
  }, []);

  return (
    <div class="shell">
      <button type="button" class="button skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <Sidebar sections={sections} current={section} />
      <main ref={main} tabindex={-1}>
        {!authenticated && (
          <Notice tone="warn">Authentication is off: everyone who can reach this address is root.</Notice>
        )}
        {admin && <Alarms />}
        {crash ? <Failure error={crash} retry={recover} /> : (section?.render(rest) ?? <NotFound />)}
      </main>
      <UploadTray />
      <DialogHost />
    </div>
  );
}
