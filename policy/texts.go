package policy

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"sync"
)

// The forms of the texts in a policy. Each returns its text in canonical form, or says what is wrong with it.
var (
	cleanOrg = matching(`[\w*?-]{1,64}`,
		"an organization's login or a glob, such as acme or acme-*; several go in a list")
	cleanRepoName = matching(`[\w.-]{1,100}`, "a repository's name, without its owner")
	cleanSlugGlob = matching(`[\w.*?-]{1,200}`,
		"a name or a glob: it has no owner, its only wildcards are * and ?, and several go in a list")
	cleanSlug         = matching(`[\w.-]{1,200}`, "a slug or login as it appears in GitHub's addresses, without an owner or @")
	cleanName         = matching(`[^\p{Cc}]{1,255}`, "a name: write one line of at most 255 characters")
	cleanPropertyName = matching(`[\w$#-]{1,75}`, "a property's name: use at most 75 letters, digits and _ - $ #")
	cleanClaimKey     = matching(`\w+`, "a claim key: use letters, digits and underscores; several go in a list")
	cleanScope        = matching(`[\w:-]+`, "a token's scope, such as admin:org")
	cleanActionGlob   = matching(`[^\s,]+`, "a pattern of actions, such as acme/*; several go in a list")
	cleanWorkflow     = matching(`[\w-]+/[\w.-]+/\S+`, "a workflow: write OWNER/REPO/PATH, with an optional @REF")

	secretName = regexp.MustCompile(`^[A-Za-z_]\w{0,99}$`)
	tokenLike  = regexp.MustCompile(`^(gh[pousr]_|github_pat_)\w{30}|[A-Za-z0-9]{32}`)
)

func matching(pattern, what string) func(string) (string, error) {
	// A pattern with a long count takes megabytes once compiled, so only those that a policy uses are.
	form := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(?:` + pattern + `)$`) })
	return func(text string) (string, error) {
		if !form().MatchString(text) {
			return "", fmt.Errorf("%s is not %s", quote(text), what)
		}
		return text, nil
	}
}

func cleanFilled(text string) (string, error) {
	if text == "" {
		return "", errors.New("it is empty: fill it in")
	}
	return text, nil
}

func cleanRepoGlob(text string) (string, error) {
	if strings.EqualFold(text, "~ALL") {
		return "*", nil
	}
	return cleanSlugGlob(text)
}

func cleanDuration(text string) (string, error) {
	duration, err := ParseDuration(text)
	return Duration(duration).String(), err
}

func cleanPrincipal(text string) (string, error) {
	var principal Principal
	err := principal.UnmarshalText([]byte(text))
	return principal.String(), err
}

// cleanSecretName never repeats its text, which may be the secret itself.
func cleanSecretName(text string) (string, error) {
	if !secretName.MatchString(text) || tokenLike.MatchString(text) {
		return "", errors.New("write the secret's name, such as NPM_TOKEN, and keep its value in PLUMBLINE_SECRET_NPM_TOKEN")
	}
	return strings.ToUpper(text), nil
}

// cleanURL never repeats its text, which may hold a password.
func cleanURL(text string) (string, error) {
	address, err := url.Parse(text)
	switch {
	case err != nil || address.Hostname() == "" || address.Scheme == "":
		return "", errors.New("write a whole address, such as https://registry.example.com")
	case address.User != nil:
		return "", errors.New("the address holds credentials: use username and secret")
	}
	return text, nil
}
