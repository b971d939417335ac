"use strict";

// What the user has entered, by each field's key. The server is sent these and nothing else, so
// drawing a form never changes a choice.
const entries = new Map();
// The keys of typed entries that are not sent yet, as typing may go on.
const unsent = new Set();
const TYPING_PAUSE_MS = 250;
let typing;

function send() {
  clearTimeout(typing);
  for (const key of unsent) Shiny.setInputValue(key, entries.get(key));
  unsent.clear();
}

function enter(field, value, pause) {
  entries.set(field.dataset.key, value);
  unsent.add(field.dataset.key);
  clearTimeout(typing);
  if (pause) typing = setTimeout(send, TYPING_PAUSE_MS);
  else send();
  showValues();
}

function valueOf(field) {
  const entered = entries.has(field.dataset.key) && !field.hasAttribute("data-locked");
  return entered ? entries.get(field.dataset.key) : JSON.parse(field.dataset.default);
}

function read(control, field) {
  if (control.type === "number") {
    if (control.validity.badInput) return "not a number";
    return control.value === "" ? null : Number(control.value);
  }
  if (control.type !== "checkbox") return control.value;
  if (!control.name) return control.checked;
  return [...field.querySelectorAll("input:checked")].map((box) => box.value);
}

function write(control, value) {
  if (control.type === "file") {
    const name = control.parentElement.querySelector(".file-name");
    if (name.textContent !== (value?.name ?? "")) name.textContent = value?.name ?? "";
  } else if (control.type === "radio") {
    control.checked = control.value === value;
  } else if (control.type === "checkbox") {
    control.checked = control.name ? (value ?? []).includes(control.value) : value === true;
  } else if (control.matches("select")) {
    control.value = [...control.options].some((option) => option.value === value) ? value : "?";
  } else if (control.value !== String(value ?? "") && read(control) !== value) {
    control.value = value ?? "";
  }
}

// Fill each field, and hide what does not apply.
function showValues() {
  const values = new Map();
  for (const field of document.querySelectorAll("[data-field]")) {
    const value = valueOf(field);
    values.set(field.dataset.field, value);
    for (const control of field.querySelectorAll("input, select")) {
      write(control, value);
      control.disabled = field.hasAttribute("data-locked");
    }
  }
  for (const part of document.querySelectorAll("[data-group], [data-field]")) {
    const conditions = JSON.parse(part.dataset.when ?? "[]");
    part.hidden = !conditions.every(([id, allowed]) => allowed.includes(values.get(id)));
  }
}

// Give `parent` the children of `fresh`. Those that it has already stay in place, and so keep the
// focus, their scrolling and whether they are unfolded.
function redraw(parent, fresh) {
  const present = new Map([...parent.children].map((child) => [child.identity, child]));
  const wanted = [...fresh.children].map((child) => {
    const isGroup = child.hasAttribute("data-group");
    child.identity = child.tagName + (isGroup ? child.dataset.group : child.id + child.innerHTML);
    const kept = present.get(child.identity) ?? child;
    present.delete(child.identity);
    for (const name of ["class", "data-key", "data-default", "data-locked", "data-when"]) {
      if (child.hasAttribute(name)) kept.setAttribute(name, child.getAttribute(name));
      else kept.removeAttribute(name);
    }
    if (isGroup) redraw(kept, child);
    return kept;
  });
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach((child, k) => {
    if (parent.children[k] !== child) parent.insertBefore(child, parent.children[k] ?? null);
  });
}

// A file is sent as an ordinary input, so it stays in memory. One too large is not read.
function enterFile(control, field) {
  const file = control.files[0];
  if (!file) return;
  const done = (data) => {
    enter(field, { name: file.name, size: file.size, data });
    control.value = ""; // Or choosing the same file again, once corrected, would change nothing.
  };
  if (file.size > Number(control.dataset.maxBytes)) return done(null);
  const reader = new FileReader();
  reader.onload = () => done(reader.result.split(",")[1] ?? "");
  reader.onerror = () => done(null);
  reader.readAsDataURL(file);
}

document.addEventListener("DOMContentLoaded", () => {
  Shiny.addCustomMessageHandler("form", ({ id, html }) => {
    const template = document.createElement("template");
    template.innerHTML = html;
    redraw(document.getElementById(id), template.content);
    showValues();
  });
});

document.addEventListener("input", ({ target }) => {
  const field = target.closest("[data-field]");
  if (!field || target.type === "file") return;
  enter(field, read(target, field), ["text", "number"].includes(target.type));
});

document.addEventListener("change", ({ target }) => {
  if (target.type === "file") enterFile(target, target.closest("[data-field]"));
  else send();
});

document.addEventListener("focusout", send);
