import './strict-csp';
import { QueryClientProvider } from '@tanstack/react-query';
import { createRoot } from 'react-dom/client';
import { BrowserApp } from './browser-app';
import { queryClient } from './data/queries';
import { DesktopApp } from './desktop-app';
import { isDesktop } from './host/desktop';
import { keepFocus } from './parts/focus';

window.addEventListener('hashchange', () => window.scrollTo(0, 0));

const root = document.getElementById('root');
keepFocus();
if (root)
  createRoot(root).render(
    <QueryClientProvider client={queryClient}>
      {isDesktop ? <DesktopApp /> : <BrowserApp />}
    </QueryClientProvider>,
  );
