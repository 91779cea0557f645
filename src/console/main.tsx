import { render, type VNode } from "preact";
import { startRouter } from "./lib/router.ts";
import { useStore } from "./lib/store.ts";
import { showHiddenCharacters } from "./lib/visible.ts";
import { loadSession, PersonContext, session, startSession } from "./session/session.ts";
import { SignInPage } from "./session/sign-in-page.tsx";
import { Shell } from "./shell/shell.tsx";
import { applyTheme } from "./shell/theme.tsx";
import { Failure } from "./ui/feedback.tsx";
import { Toasts } from "./ui/toast.tsx";

function App(): VNode | null {
  const current = useStore(session);
  switch (current.state) {
    case "loading":
      return null;
    case "failed":
      return (
        <main class="gate">
          <Failure error={current.error} retry={loadSession} />
        </main>
      );
    case "signed-out":
      return <SignInPage ended={current.ended} />;
    case "signed-in":
      return (
        <PersonContext.Provider value={current.person}>
          <Shell />
          <Toasts />
        </PersonContext.Provider>
      );
  }
}

showHiddenCharacters();
applyTheme();
startRouter();
startSession();
render(<App />, document.body.appendChild(document.createElement("div")));
