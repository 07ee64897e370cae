import './strict-csp';
import { createRoot } from 'react-dom/client';
import { BrowserApp } from './browser-app';
import { DesktopApp } from './desktop-app';
import { isDesktop } from './host/desktop';

window.addEventListener('hashchange', () => window.scrollTo(0, 0));

const root = document.getElementById('root');
if (root) createRoot(root).render(isDesktop ? <DesktopApp /> : <BrowserApp />);
