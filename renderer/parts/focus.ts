const HEIRS = 'li, tr, article, section, dialog, main';

function canHoldFocus(element: HTMLElement): boolean {
  return element.isConnected && !element.closest('[inert]') && !element.matches(':disabled');
}

/**
 * When the focused control goes away, as after Save or Approve, the nearest part of the screen that stays
 * takes the focus.
 */
export function keepFocus(): void {
  let path: HTMLElement[] = [];
  document.addEventListener('focusin', (event) => {
    path = event.composedPath().filter((target) => target instanceof HTMLElement);
  });
  new MutationObserver(() => {
    const [last] = path;
    if (
      !last ||
      canHoldFocus(last) ||
      ![last, document.body, null].includes(document.activeElement as HTMLElement | null)
    )
      return;
    const heir =
      path.find((element) => canHoldFocus(element) && element.matches(HEIRS)) ??
      document.querySelector('main');
    if (!heir) return;
    heir.tabIndex = -1;
    heir.focus({ preventScroll: true });
  }).observe(document.body, { childList: true, subtree: true, attributeFilter: ['inert', 'disabled'] });
}
