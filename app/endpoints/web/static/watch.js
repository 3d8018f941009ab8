// A page with no stream is drawn afresh once its reader may no longer see all that is on it.
"use strict";

(() => {
  const form = document.getElementById("shown");
  const body = new URLSearchParams(new FormData(form));

  async function ask() {
    const options = { method: "POST", body, redirect: "manual", signal: AbortSignal.timeout(5000) };
    const reply = document.hidden ? null : await fetch(form.action, options).catch(() => null);
    if (reply?.type === "opaqueredirect" || [403, 404].includes(reply?.status)) location.reload();
    else setTimeout(ask, 1000);
  }

  setTimeout(ask, 1000);
})();
