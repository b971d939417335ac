"use strict";

// A result pane that has no result lists its problems. Each is copied to the field that it names.
function showProblems() {
  const messages = new Map();
  for (const link of document.querySelectorAll("[data-problem-of]")) {
    if (link.dataset.message) messages.set(link.dataset.problemOf, link.dataset.message);
  }
  for (const field of document.querySelectorAll("[data-field]")) {
    const message = messages.get(field.dataset.field) ?? "";
    const slot = field.querySelector(".field-error");
    if (slot.textContent !== message) slot.textContent = message;
    field.querySelector("[aria-describedby]").setAttribute("aria-invalid", message !== "");
  }
}

// A file is sent as an ordinary input, so it stays in memory. One too large is not read.
function sendFile(input) {
  const file = input.files[0];
  if (!file) return;
  const send = (data) => Shiny.setInputValue(input.id, { name: file.name, size: file.size, data });
  if (file.size > Number(input.dataset.maxBytes)) return send(null);
  const reader = new FileReader();
  reader.onload = () => send(reader.result.split(",")[1] ?? "");
  reader.onerror = () => send(null);
  reader.readAsDataURL(file);
}

// A figure is drawn again at 300 dots to the inch, of which a browser's own pixels are 96.
function savePng(button) {
  const image = button.closest("figure").querySelector("img");
  const canvas = document.createElement("canvas");
  canvas.width = Math.round((image.naturalWidth * 300) / 96);
  canvas.height = Math.round((image.naturalHeight * 300) / 96);
  const context = canvas.getContext("2d");
  context.fillStyle = "white";
  context.fillRect(0, 0, canvas.width, canvas.height);
  context.drawImage(image, 0, 0, canvas.width, canvas.height);
  const link = document.createElement("a");
  link.href = canvas.toDataURL("image/png");
  link.download = button.dataset.png;
  link.click();
}

document.addEventListener("DOMContentLoaded", () => {
  new MutationObserver(showProblems).observe(document.body, { childList: true, subtree: true });
});

document.addEventListener("change", (event) => {
  if (event.target.matches("input[type=file]")) sendFile(event.target);
});

document.addEventListener("click", (event) => {
  // Without this, choosing the same file again after correcting it would change nothing.
  if (event.target.matches("input[type=file]")) event.target.value = "";
  if (event.target.matches("[data-png]")) savePng(event.target);
  if (event.target.matches("[data-press]")) {
    Shiny.setInputValue(event.target.dataset.press, true, { priority: "event" });
  }
  const link = event.target.closest("[data-problem-of]");
  if (link) {
    event.preventDefault();
    const field = document.querySelector(`[data-field="${link.dataset.problemOf}"]`);
    field.closest("details")?.setAttribute("open", "");
    (field.querySelector("input:checked") ?? field.querySelector("input, select")).focus();
  }
});
