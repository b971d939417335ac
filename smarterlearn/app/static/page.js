"use strict";

// A result pane that has no result lists its problems. Each is copied to the field that it names.
function showProblems() {
  const links = new Map();
  for (const link of document.querySelectorAll("[data-problem-of][data-message]")) {
    links.set(link.dataset.problemOf, link);
  }
  for (const field of document.querySelectorAll("[data-field]")) {
    const link = links.get(field.dataset.field);
    const message = link?.dataset.message ?? "";
    const wrong = message !== "" && !link.hasAttribute("data-to-do");
    const slot = field.querySelector(".field-error");
    if (slot.textContent !== message) {
      slot.textContent = message;
      if (message) field.closest("details")?.setAttribute("open", "");
    }
    slot.classList.toggle("to-do", !wrong);
    field.querySelector("[aria-describedby]").setAttribute("aria-invalid", wrong);
  }
}

// The notes on choices that were set aside, once the user has read them.
const dismissed = new Set();

function hideDismissed() {
  for (const notice of document.querySelectorAll(".set-aside")) {
    const notes = [...notice.querySelectorAll("li")];
    for (const note of notes) note.hidden = dismissed.has(note.textContent);
    notice.hidden = notes.every((note) => note.hidden);
  }
}

function goToField(id) {
  const field = document.querySelector(`[data-field="${id}"]`);
  field?.closest("details")?.setAttribute("open", "");
  (field?.querySelector("input:checked") ?? field?.querySelector("input, select"))?.focus();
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
  new MutationObserver(() => {
    showProblems();
    hideDismissed();
  }).observe(document.body, { childList: true, subtree: true });
});

document.addEventListener("click", (event) => {
  if (event.target.matches("[data-png]")) savePng(event.target);
  if (event.target.matches("[data-press]")) {
    Shiny.setInputValue(event.target.dataset.press, true, { priority: "event" });
  }
  if (event.target.matches("[data-dismiss]")) {
    const notes = event.target.closest(".set-aside").querySelectorAll("li");
    for (const note of notes) dismissed.add(note.textContent);
    hideDismissed();
  }
  const link = event.target.closest("[data-problem-of]");
  if (link) {
    event.preventDefault();
    goToField(link.dataset.problemOf);
  }
});
