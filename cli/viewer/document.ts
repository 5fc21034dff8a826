// The `html` tag only makes the formatter treat the text as HTML.
const html = String.raw;

/** The page's icon. */
export const ICON: string = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32">' +
  '<rect width="32" height="32" rx="9" fill="#5b5bd6"/>' +
  '<path d="M12 9l12 7-12 7z" fill="#fff"/></svg>';

/** The page's HTML before its script runs. Data from a run is never inserted into this text. */
export const DOCUMENT: string = html`
  <!DOCTYPE html>
  <html lang="en">
    <head>
      <meta charset="utf-8">
      <meta name="viewport" content="width=device-width, initial-scale=1">
      <title>dream view</title>
      <link rel="icon" href="/icon.svg">
      <link rel="stylesheet" href="/viewer.css">
      <script type="module" src="/viewer.js"></script>
    </head>
    <body>
      <header>
        <img src="/icon.svg" alt="" width="26" height="26">
        <h1 id="name">dream view</h1>
        <span id="live" class="badge live" hidden>Updating</span>
      </header>
      <noscript><p class="empty">This page needs JavaScript.</p></noscript>

      <section id="totals" class="totals" aria-label="Totals">
        <div><h2>Videos <span class="scope">whole run</span></h2><b id="videos-total">–</b><p id="videos-note"></p></div>
        <div><h2>Failed <span class="scope">whole run</span></h2><b id="failed-total">–</b><p id="failed-note"></p></div>
        <div><h2>Cost <span class="scope">whole run</span></h2><b id="cost-total">–</b><p id="cost-note"></p></div>
        <div class="timing">
          <div><h2>Engine time <span class="scope">this page</span></h2><b id="time-total">–</b><p id="time-note"></p></div>
          <figure id="plot" role="img" hidden>
            <div id="bars"></div>
            <figcaption><span id="fastest"></span><span id="slowest"></span></figcaption>
          </figure>
        </div>
      </section>

      <nav id="toolbar" aria-label="Find videos">
        <div class="tabs">
          <button id="videos-tab"
            aria-pressed="true">Videos <span id="videos-count"></span></button>
          <button id="failed-tab"
            aria-pressed="false">Failed <span id="failed-count"></span></button>
        </div>
        <label class="search">
          <input id="search" type="search" placeholder="Search" aria-label="Search ids and metadata"
            autocomplete="off" spellcheck="false">
          <kbd aria-hidden="true">/</kbd>
        </label>
        <div id="arrange">
          <select id="sort" aria-label="Sort by"></select>
          <button id="reverse" class="icon up" aria-pressed="false" aria-label="Reverse the order"
            title="Reverse the order"></button>
          <button id="autoplay" class="icon play" aria-label="Play all"
            title="Play or pause all (P)"></button>
        </div>
        <div id="pager" role="group" aria-label="Pages" hidden>
          <button id="first-page" class="icon left" aria-label="First page"
            title="First page"></button>
          <button id="previous-page" class="icon back" aria-label="Previous page"
            title="Previous page ([)"></button>
          <button id="next-page" class="icon forward" aria-label="Next page"
            title="Next page (])"></button>
          <button id="last-page" class="icon right" aria-label="Last page"
            title="Last page"></button>
          <p>
            <span id="page-range" role="status"></span>
            <small>Search and sorting cover this page</small>
          </p>
          <label class="search">
            <input id="jump" type="search" placeholder="Go to id" aria-label="Go to an id"
              autocomplete="off" autocapitalize="off" spellcheck="false" enterkeyhint="go">
            <kbd aria-hidden="true">g</kbd>
          </label>
        </div>
        <p id="notice" role="status"></p>
        <p id="trouble" role="alert" hidden></p>
      </nav>

      <main>
        <div id="grid" role="listbox" aria-label="Videos" tabindex="0"></div>
        <div id="failures" hidden>
          <ul id="failure-list"></ul>
          <button id="more-failures" hidden>Show more</button>
        </div>
        <p id="empty" class="empty" role="status" hidden></p>
      </main>

      <dialog id="detail" aria-labelledby="detail-id">
        <div class="heading">
          <h2 id="detail-id"></h2>
          <span id="detail-badges" class="badges"></span>
          <span id="place"></span>
          <button id="previous" class="icon up" aria-label="Previous video"
            title="Previous video (↑)"></button>
          <button id="next" class="icon down" aria-label="Next video"
            title="Next video (↓)"></button>
          <button id="close" class="icon cross" aria-label="Close" title="Close (Esc)"></button>
        </div>
        <div class="body">
          <div id="player" tabindex="-1" autofocus>
            <div class="screens">
              <figure>
                <video id="predicted" muted loop playsinline></video>
                <figcaption>Predicted</figcaption>
              </figure>
              <figure id="recording">
                <video id="recorded" muted loop playsinline></video>
                <figcaption>Recorded</figcaption>
              </figure>
            </div>
            <p id="unplayable" role="alert"
              hidden>This video cannot be played. It may be incomplete.</p>
            <div class="controls">
              <button id="play" class="icon play" aria-label="Play"
                title="Play or pause (Space)"></button>
              <button id="back" class="icon left" aria-label="Previous frame"
                title="Previous frame (←)"></button>
              <button id="forward" class="icon right" aria-label="Next frame"
                title="Next frame (→)"></button>
              <input id="scrubber" type="range" min="0" max="0" value="0" aria-label="Frame">
              <span id="frame"></span>
              <select id="speed" aria-label="Speed">
                <option value="0.25">¼×</option>
                <option value="0.5">½×</option>
                <option value="1" selected>1×</option>
                <option value="2">2×</option>
              </select>
              <a id="download" class="icon save" download aria-label="Download"
                title="Download"></a>
            </div>
            <p class="keys">
              <span><kbd>Space</kbd> play</span>
              <span><kbd>←</kbd><kbd>→</kbd> frame</span>
              <span><kbd>↑</kbd><kbd>↓</kbd> video</span>
              <span><kbd>Esc</kbd> close</span>
            </p>
          </div>
          <dl id="metadata"></dl>
        </div>
      </dialog>
    </body>
  </html>
`;
