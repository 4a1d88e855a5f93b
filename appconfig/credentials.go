package appconfig

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Credentials is what GitHub hands over, once, when the setup page creates the App.
type Credentials struct {
	GitHubURL     string `json:"github_url,omitempty"`
	AppID         int64  `json:"app_id"`
	PrivateKey    string `json:"private_key"`
	WebhookSecret string `json:"webhook_secret"`
	ClientID      string `json:"client_id"`
	ClientSecret  string `json:"client_secret"`
	// WebhookSecretPrevious is added by hand, during a rotation.
	WebhookSecretPrevious string `json:"webhook_secret_previous,omitempty"`
}

// SaveCredentials writes credentials for Load to find, whole or not at all, and readable only by their owner.
// It never replaces a file, whose key may be the only copy: that error is fs.ErrExist.
func SaveCredentials(path string, credentials Credentials) error {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("saving the App's credentials in %s: %w", path, fs.ErrExist)
	}
	if err := writePrivate(path, credentials); err != nil {
		return fmt.Errorf("saving the App's credentials: %w: set PLUMBLINE_CREDENTIALS_FILE to a place that can be written", err)
	}
	return nil
}

func writePrivate(path string, credentials Credentials) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(dir, ".credentials-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }()
	encoder := json.NewEncoder(file)
	encoder.SetIndent("", "  ")
	if err := errors.Join(encoder.Encode(credentials), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	if parent, err := os.Open(dir); err == nil {
		_, _ = parent.Sync(), parent.Close() // not every system can sync a directory
	}
	return nil
}

// readCredentials fills in from the credentials file what was not given, unless the file is another App's.
func (c *Config) readCredentials(given map[string]bool) error {
	if c.CredentialsFile == "" {
		c.CredentialsFile = "plumbline-credentials.json"
		if !strings.Contains(c.Database, "://") {
			c.CredentialsFile = filepath.Join(filepath.Dir(c.Database), c.CredentialsFile)
		}
	}
	content, err := readText(c.CredentialsFile)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return nil
	}
	if err == nil {
		err = c.adopt(content, given)
	}
	if err != nil {
		return fmt.Errorf("%s: %w: restore it, or move it away and set up the App again", c.CredentialsFile, err)
	}
	return nil
}

func (c *Config) adopt(content string, given map[string]bool) error {
	var saved Credentials
	if json.Unmarshal([]byte(content), &saved) != nil || saved.AppID <= 0 {
		return errors.New("not a credentials file as the setup page writes it")
	}
	if given[appID] && c.AppID != saved.AppID {
		return nil
	}
	if saved.GitHubURL != "" {
		chosen := c.GitHub.Host
		if err := c.setHost(saved.GitHubURL); err != nil {
			return err
		}
		if given[githubURL] && chosen.Web != "" && chosen != c.GitHub.Host {
			return fmt.Errorf("its App is on %s, but PLUMBLINE_GITHUB_URL is %s", c.GitHub.Host.Web, chosen.Web)
		}
	}
	c.AppID = saved.AppID
	c.WebhookSecret = cmp.Or(c.WebhookSecret, saved.WebhookSecret)
	c.WebhookSecretPrevious = cmp.Or(c.WebhookSecretPrevious, saved.WebhookSecretPrevious)
	c.ClientID = cmp.Or(c.ClientID, saved.ClientID)
	c.ClientSecret = cmp.Or(c.ClientSecret, saved.ClientSecret)
	if given[privateKey] {
		return nil
	}
	return c.setPrivateKeys(saved.PrivateKey)
}
