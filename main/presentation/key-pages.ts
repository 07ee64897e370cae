const PAGES: [names: RegExp, provider: string, url: string][] = [
  [
    /^(ANTHROPIC_API_KEY|ANTHROPIC_AUTH_TOKEN|CLAUDE_CODE_OAUTH_TOKEN)$/,
    'Anthropic',
    'https://console.anthropic.com/settings/keys',
  ],
  [/^(OPENAI_API_KEY|CODEX_API_KEY)$/, 'OpenAI', 'https://platform.openai.com/api-keys'],
  [/^(GEMINI_API_KEY|GOOGLE_API_KEY)$/, 'Gemini', 'https://aistudio.google.com/apikey'],
  [/^(OPENROUTER_API_KEY)$/, 'OpenRouter', 'https://openrouter.ai/settings/keys'],
  [/^(GITHUB_TOKEN|GH_TOKEN|GITHUB_PERSONAL_ACCESS_TOKEN)$/, 'GitHub', 'https://github.com/settings/tokens'],
  [/^(HF_TOKEN|HUGGING_FACE_HUB_TOKEN)$/, 'Hugging Face', 'https://huggingface.co/settings/tokens'],
  [/^(NPM_TOKEN|NODE_AUTH_TOKEN)$/, 'npm', 'https://www.npmjs.com/settings/~/tokens'],
  [
    /^AWS_(ACCESS_KEY_ID|SECRET_ACCESS_KEY)$/,
    'AWS',
    'https://console.aws.amazon.com/iam/home#/security_credentials',
  ],
  [/^STRIPE_(API|SECRET)_KEY$/, 'Stripe', 'https://dashboard.stripe.com/apikeys'],
  [/^(CLOUDFLARE|CF)_API_TOKEN$/, 'Cloudflare', 'https://dash.cloudflare.com/profile/api-tokens'],
  [/^SLACK_(BOT|APP)_TOKEN$/, 'Slack', 'https://api.slack.com/apps'],
];

/** Where a person gets a new value of a well-known secret. */
export function keyPageOf(name: string): { provider: string; url: string } | undefined {
  const [, provider, url] = PAGES.find(([names]) => names.test(name)) ?? [];
  return provider && url ? { provider, url } : undefined;
}
