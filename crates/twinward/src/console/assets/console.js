// Opens dialogs, and keeps live values fresh. All else is plain links and forms.

const REFRESH_MILLISECONDS = 2000;

/** @param {Element | null} dialog */
function open(dialog) {
  /** @type {HTMLDialogElement | null} */ (dialog)?.showModal();
}

document.addEventListener("click", (event) => {
  const opener = /** @type {Element} */ (event.target).closest("[data-opens]");
  if (opener) open(document.getElementById(opener.getAttribute("data-opens") ?? ""));
});
open(document.querySelector("dialog[data-open]"));

/** @param {Element} panel */
async function refresh(panel) {
  const answer = await fetch(panel.getAttribute("data-live") ?? "", { redirect: "manual" }).catch(() => null);
  // The twin is gone, or the right to see it, or the sign-in.
  if (answer && [0, 403, 404].includes(answer.status)) return location.assign(location.pathname);
  const page = answer?.ok && new DOMParser().parseFromString(await answer.text(), "text/html");
  const fresh = page && page.querySelector("[data-live]");
  panel.classList.toggle("stale", !fresh);
  if (fresh && !fresh.isEqualNode(panel)) panel.replaceChildren(...fresh.childNodes);
}

/** @param {Element} panel */
async function follow(panel) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MILLISECONDS));
    if (!document.hidden) await refresh(panel);
  }
}

document.querySelectorAll("[data-live]").forEach(follow);
