const css = String.raw;

/** The title, the totals and the toolbar. */
export const OVERVIEW_STYLE: string = css`
  header {
    display: flex;
    align-items: center;
    gap: 10px;
    padding: 20px var(--margin) 16px;
  }
  h1 {
    overflow: hidden;
    font-size: 17px;
    font-weight: 600;
    text-overflow: ellipsis;
    white-space: nowrap;
  }

  .totals {
    display: grid;
    grid-template-columns: 1fr 1fr 1fr 2.2fr;
    gap: 1px;
    margin: 0 var(--margin) 6px;
    overflow: hidden;
    border: 1px solid var(--line);
    border-radius: 12px;
    background: var(--line);
    > div {
      padding: 14px 18px;
      background: var(--panel);
    }
    h2,
    p {
      min-height: 1lh;
      color: var(--faint);
      font-size: 12px;
      font-weight: 400;
    }
    b {
      font-size: 24px;
      letter-spacing: -0.02em;
    }
    .bad {
      color: var(--bad);
    }
  }
  .scope {
    display: none;
    margin-left: 4px;
    padding: 0 6px;
    border-radius: 99px;
    background: var(--well);
    font-size: 11px;
    white-space: nowrap;
    .paged & {
      display: inline-block;
    }
  }
  .timing {
    display: flex;
    gap: 24px;
  }
  #plot {
    display: grid;
    flex: 1;
    grid-template-rows: 52px auto;
    gap: 2px;
    figcaption {
      display: flex;
      justify-content: space-between;
      color: var(--faint);
      font-size: 11px;
    }
  }
  #bars {
    display: flex;
    align-items: end;
    gap: 2px;
    i {
      flex: 1;
      min-height: 2px;
      border-radius: 2px 2px 0 0;
      background: var(--accent);
    }
    .none {
      background: var(--well);
    }
  }

  nav {
    position: sticky;
    top: 0;
    z-index: 1;
    display: flex;
    flex-wrap: wrap;
    gap: 8px;
    padding: 12px var(--margin);
    background: var(--page);
  }
  .tabs {
    display: flex;
    padding: 3px;
    border-radius: 10px;
    background: var(--well);
    button {
      height: 30px;
      border: 0;
      border-radius: 7px;
      background: none;
      font-weight: 500;
    }
    [aria-pressed="true"] {
      background: light-dark(#fff, #3a3a44);
      box-shadow: 0 1px 2px #0002;
    }
    span {
      margin-left: 2px;
      color: var(--faint);
      font-weight: 400;
    }
  }
  .search {
    position: relative;
    flex: 1;
    input {
      width: 100%;
    }
    kbd {
      position: absolute;
      top: 8px;
      right: 8px;
    }
    input:is(:focus, :not(:placeholder-shown)) + kbd {
      display: none;
    }
  }
  #arrange {
    display: flex;
    gap: 8px;
  }
  #sort {
    max-width: 160px;
  }
  #pager {
    display: flex;
    flex-basis: 100%;
    align-items: center;
    gap: 8px;
    p {
      display: flex;
      flex: 1;
      flex-wrap: wrap;
      align-items: baseline;
      gap: 0 12px;
      padding-left: 6px;
    }
    .search {
      flex: 0 1 248px;
    }
    &[aria-busy="true"] p {
      opacity: 0.4;
      transition: opacity 0.15s 0.15s;
    }
  }
  #page-range {
    font-weight: 500;
    font-variant-numeric: tabular-nums;
  }
  #notice,
  #trouble {
    flex-basis: 100%;
    overflow-wrap: anywhere;
    &:empty {
      display: none;
    }
  }
  #trouble {
    color: var(--bad);
  }

  @media (width < 760px) {
    header {
      padding-block: 14px 12px;
    }
    .totals {
      grid-template-columns: auto auto auto;
      > div {
        padding: 10px 12px;
      }
      b {
        font-size: 19px;
      }
    }
    .timing {
      grid-column: 1 / -1;
    }
    #plot {
      grid-template-rows: 44px auto;
    }
    .tabs {
      flex-basis: 100%;
    }
    .tabs button {
      flex: 1;
    }
    .search input {
      font-size: 16px;
    }
    .search kbd {
      display: none;
    }
    nav,
    #arrange {
      gap: 6px;
    }
    #pager {
      flex-wrap: wrap;
      gap: 6px;
      p {
        flex-basis: 100%;
        order: 1;
        padding-left: 2px;
        font-size: 13px;
      }
      .search {
        flex: 1;
      }
    }
    #sort {
      width: 88px;
    }
  }
  /* The totals of a large run are too long for three columns. */
  @media (width < 480px) {
    .totals.paged {
      grid-template-columns: 1fr 1fr;
      > :nth-child(3) {
        grid-column: 1 / -1;
      }
      p:empty {
        display: none;
      }
    }
  }
`;
